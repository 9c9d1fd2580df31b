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

// A column is rounded by its largest value, unless its rows are of entities that differ in size.
function spelt(columns, grouped) {
  const cells = columns.map(([head, values]) => {
    if (typeof known(values)[0] === "string") return [head, ...values.map((text) => text ?? "")];
    const places = known(values).every(Number.isInteger) ? 0 : decimals(largest(values));
    const text = (value) => (grouped ? number(value, places) : value.toFixed(places && columns[0][0] === "Entity" ? decimals(value) : places));
    return [head, ...values.map((value) => (value === null ? "" : text(value)))];
  });
  return cells[0].map((_, i) => cells.map((column) => column[i]));
}

// A spreadsheet would run a name such as =A1 as a formula.
const asText = (cell) => (/^[=+\-@\t\r]/.test(cell) && Number.isNaN(Number(cell)) ? `'${cell}` : cell);
const quoted = (cell) => (/[",\t\n\r]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
const delimited = (columns, mark) => spelt(columns, false).map((cells) => `${cells.map(asText).map(quoted).join(mark)}\n`).join("");

// Once copied, a table no longer stands beside the page's headings, so each of its rows says what it is of.
function labelled(columns, labels) {
  const all = Object.entries({ ...labels, Cycle: data.name }).filter(([, text]) => text);
  return [...columns, ...all.map(([head, text]) => [head, columns[0][1].map(() => text)])];
}

// Copy and Download CSV, for the table that `columns` gives.
function offer(buttons, name, columns) {
  const [copy, download] = buttons.querySelectorAll("button");
  copy.textContent = "Copy";
  copy.onclick = () => navigator.clipboard.writeText(delimited(columns(), "\t")).then(
    () => (copy.textContent = "Copied"),
    () => (copy.textContent = "The browser won't copy: download it"),
  );
  download.onclick = () => {
    const href = URL.createObjectURL(new Blob([delimited(columns(), ",")], { type: "text/csv" }));
    element("a", { href, download: `${name.replace(/[^\p{L}\p{N}]+/gu, "-")}.csv` }).click();
    URL.revokeObjectURL(href);
  };
}

// With all its rows, whichever of them are shown.
function offerTable(id, columns) {
  const buttons = byId(`${id}-numbers`);
  buttons.hidden = !byId(id).querySelector("table");
  offer(buttons, `${buttons.dataset.title}, ${data.name}`, columns);
}

function showNumbers(id, figure) {
  const [chart, details] = [byId(id), byId(`${id}-numbers`)];
  details.hidden = typeof figure === "string";
  if (details.hidden) return Object.assign(chart, { role: null, ariaLabel: null });
  const labels = { Entity: id !== "correlation-chart" && entities.names[view.entity], Measure: unplain(figure.measure ?? figure.yaxis.title.text) };
  const title = [details.dataset.title, labels.Entity, id === "day-chart" && view.day, labels.Measure, CYCLES.length > 1 && data.label].filter(Boolean).join(", ");
  Object.assign(chart, { role: "img", ariaLabel: `Chart: ${title}. Its numbers follow, as a table.` });
  const holder = details.querySelector(".scroll");
  details.ontoggle = () => {
    if (!details.open) return holder.replaceChildren();
    const [heads, ...lines] = spelt(tableOf(figure), true);
    const tableLine = (tag, cells) => element("tr", {}, ...cells.map((cell, i) => element(tag, { className: i ? "number" : "" }, cell)));
    const body = element("tbody", {}, ...lines.map((cells) => tableLine("td", cells)));
    holder.replaceChildren(element("table", {}, element("caption", {}, title), element("thead", {}, tableLine("th", heads)), body));
  };
  details.ontoggle();
  offer(details, title, () => labelled(tableOf(figure), labels));
}
