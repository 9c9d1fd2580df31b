// Each chart's alternative: a label for screen readers, and its numbers as a table to read, copy or download.

// A figure may bring its own table. Otherwise it has a row for each x, and a column for each named trace.
function tableOf(figure) {
  if (figure.table) return figure.table;
  const traces = figure.traces.filter((trace) => trace.name).sort((a, b) => a.legendrank - b.legendrank);
  return [[figure.xaxis.title.text, traces[0].x], ...traces.map((trace) => [trace.name, trace.y])].map(([head, cells]) => [unplain(head), cells]);
}

// Columns that end with the last step, or start at `first`.
function stepTable(columns, first) {
  const length = columns[0][1].length;
  const steps = range(length).map((i) => i + (first ?? data.stamps.length - length));
  const times = steps.map((step) => `${data.stamps[step].replace("T", " ")} ${data.zones[step]}`);
  return [[`Start of the ${data.noun}`, times], ...columns.filter(([, cells]) => known(cells).length)];
}

function spelt(columns, grouped) {
  const cells = columns.map(([head, values]) => {
    if (typeof known(values)[0] === "string") return [head, ...values];
    const places = known(values).every(Number.isInteger) ? 0 : decimals(largest(values));
    return [head, ...values.map((value) => (value === null ? "" : grouped ? number(value, places) : value.toFixed(places)))];
  });
  return cells[0].map((_, i) => cells.map((column) => column[i]));
}

// A spreadsheet would run a name such as =A1 as a formula.
const asText = (cell) => (/^[=+\-@\t\r]/.test(cell) && Number.isNaN(Number(cell)) ? `'${cell}` : cell);
const quoted = (cell) => (/[",\t\n\r]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
const delimited = (columns, mark) => spelt(columns, false).map((cells) => `${cells.map(asText).map(quoted).join(mark)}\n`).join("");

function showNumbers(id, figure) {
  const [chart, details] = [byId(id), byId(`${id}-numbers`)];
  details.hidden = typeof figure === "string";
  if (details.hidden) return Object.assign(chart, { role: null, ariaLabel: null });
  const subject = id === "correlation-chart" ? [] : [entities.names[view.entity], ...(id === "day-chart" ? [view.day] : [])];
  const title = [details.dataset.title, ...subject].join(", ");
  Object.assign(chart, { role: "img", ariaLabel: `Chart: ${title}. Its numbers follow, as a table.` });
  const [copy, download] = details.querySelectorAll("button");
  const holder = details.querySelector(".scroll");
  details.ontoggle = () => {
    if (!details.open) return holder.replaceChildren();
    const [heads, ...lines] = spelt(tableOf(figure), true);
    const tableLine = (tag, cells) => element("tr", {}, ...cells.map((cell, i) => element(tag, { className: i ? "number" : "" }, cell)));
    const body = element("tbody", {}, ...lines.map((cells) => tableLine("td", cells)));
    holder.replaceChildren(element("table", { ariaLabel: title }, element("thead", {}, tableLine("th", heads)), body));
  };
  details.ontoggle();
  copy.textContent = "Copy";
  copy.onclick = async () => {
    try {
      await navigator.clipboard.writeText(delimited(tableOf(figure), "\t"));
      copy.textContent = "Copied";
    } catch {
      getSelection().selectAllChildren(holder);
      copy.textContent = "Selected: now press Ctrl-C";
    }
  };
  download.onclick = () => {
    const href = URL.createObjectURL(new Blob([delimited(tableOf(figure), ",")], { type: "text/csv" }));
    element("a", { href, download: `${title.replace(/[^\p{L}\p{N}]+/gu, "-")}.csv` }).click();
    URL.revokeObjectURL(href);
  };
}
