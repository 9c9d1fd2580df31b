// The figures that follow the chosen entity: headlines, and scores by entity and by model.

const ROWS_AT_FIRST = 12, ROWS_ADDED = 50;
const score = (name, entity, model = 0) => row(data.scores[name], entity)[model];
const isShort = (name, value) => value !== null && value < { coverage: 87, skill: 0 }[name];
const listing = { sortBy: "mape", descending: true, length: ROWS_AT_FIRST };

const tile = ([label, ...lines]) => element("div", {}, element("dt", {}, label), ...lines.map((text) => element("dd", {}, text)));

function showHeadlines(entity) {
  const mean = row(data.latest.mean, entity);
  const peaks = dailyPeaks(entity);
  const peak = peaks.find(({ day }) => day > dayOf(data.origin)) ?? peaks[0];
  const [mape, skill, hours] = ["mape", "skill", "hours"].map((name) => score(name, entity));
  const against = skill === null ? "" : `${percent(Math.abs(skill), 0)} ${skill < 0 ? "above" : "below"} seasonal-naive`;
  const observed = score("observed", entity);
  const caveat = observed ? `${observed < hours ? "partly " : ""}on observed weather` : "";
  const tiles = [
    peak
      ? [`Peak on ${dayLabel(peak.day)}${peak.part && `, ${peak.part}`}`, amount(peak.mean, entity), `at ${clockLabel(peak.step)}`, `90%: ${number(peak.low)} to ${number(peak.high)}`]
      : ["Peak", "–", "not in the latest forecast"],
    ["Average load", amount(average(mean), entity), `over the ${mean.length / PER_HOUR} h forecast`],
    mape === null && hours
      ? ["Past error (MAE)", amount(score("mae", entity), entity), against, caveat]
      : ["Past error (MAPE)", percent(mape, 2), against, caveat],
    ["Inside the 90% band", marked("coverage", score("coverage", entity), entity), hours ? `of ${number(hours, 0)} hours scored` : "nothing scored yet"],
  ];
  byId("headlines").replaceChildren(...tiles.map(tile));
  showPeaks(entity, peaks.length > 1 ? peaks : []);
  const flags = data.flags[entity];
  byId("flags").hidden = !flags;
  byId("flags").replaceChildren(`This forecast is flagged: ${flags}. ${entities.late[entity] ?? ""} See `, element("a", { href: "#quality" }, "data quality"), ".");
}

const COLUMNS = {
  mape: ["MAPE", (value) => percent(value, 2)],
  coverage: ["90% coverage", (value) => percent(value)],
  skill: ["Skill", (value) => percent(value, 0)],
  mae: ["MAE", amount],
  rmse: ["RMSE", amount],
  bias: ["Bias", amount],
  crps: ["CRPS", amount],
  hours: ["Hours", (value) => number(value, 0)],
};

function marked(name, value, entity) {
  const text = COLUMNS[name][1](value, entity);
  return isShort(name, value) ? element("span", { className: "short", title: "Falls short" }, `▼ ${text}`) : text;
}

function scoreCell(name, entity, model = 0) {
  return element("td", { className: "number" }, marked(name, score(name, entity, model), entity));
}

// For each of those [entity, model] pairs.
function scoreColumns(pairs, names) {
  const heading = (name) => COLUMNS[name][0] + (["mape", "coverage", "skill"].includes(name) ? " (%)" : "");
  return labelled([
    ["Entity", pairs.map(([entity]) => entities.names[entity])],
    ["Model", pairs.map(([, model]) => data.models[model])],
    ...names.map((name) => [heading(name), pairs.map((pair) => score(name, ...pair))]),
    ["Unit", pairs.map(([entity]) => entities.units[entity])],
  ]);
}

// `order` has the name of the column that is sorted by, and its direction. `again` shows the table anew.
function sortingHeading(id, name, label, order, again, className = "number") {
  const ariaSort = name !== order.sortBy ? null : order.descending ? "descending" : "ascending";
  const onclick = () => again(Object.assign(order, { sortBy: name, descending: name !== order.sortBy || !order.descending }));
  return element("th", { className, ariaSort }, element("button", { id: `${id}-${name}`, onclick }, label));
}

// What is missing comes last.
const compared = (a, b, descending) => (a === null) - (b === null) || ((a > b) - (a < b)) * (descending ? -1 : 1);

// The button that had the focus is replaced, so its successor takes it.
function showTable(id, headings, lines, otherwise = UNSCORED) {
  const focused = byId(id).contains(document.activeElement) && document.activeElement.id;
  const table = element("table", {}, element("thead", {}, element("tr", {}, ...headings)), element("tbody", {}, ...lines));
  byId(id).replaceChildren(lines.length ? table : element("p", { className: "empty" }, otherwise));
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

function showModels(entity) {
  const names = Object.keys(COLUMNS);
  const models = range(data.models.length).filter((model) => score("hours", entity, model));
  showTable(
    "by-model",
    [element("th", {}, "Model"), ...names.map((name) => element("th", { className: "number" }, COLUMNS[name][0]))],
    models.map((model) =>
      element("tr", { className: model ? "" : "current" }, element("td", {}, data.models[model]), ...names.map((name) => scoreCell(name, entity, model))),
    ),
  );
  offerTable("by-model", () => scoreColumns(models.map((model) => [entity, model]), names));
  const leftOut = score("left_out", entity);
  byId("left-out").textContent = models.length
    ? `MAPE leaves out hours of zero or negative load: ${leftOut ? number(leftOut, 0) : "none"} here.`
    : "";
}

function showEntities(chosen, choose) {
  const { sortBy, descending, length } = listing;
  const names = ["mape", "coverage", "skill", "mae", "bias", "hours"];
  const scored = range(entities.names.length).filter((entity) => score("hours", entity));
  const keys = new Map(scored.map((entity) => [entity, score(sortBy, entity)]));
  const order = (a, b) => compared(keys.get(a), keys.get(b), descending);
  const shown = scored.sort(order).filter((entity, place) => place < length || entity === chosen);
  const worst = largest(shown.map((entity) => score("mape", entity)));
  const again = (changes) => () => {
    Object.assign(listing, changes);
    showEntities(chosen, choose);
  };
  const heading = (name) => sortingHeading("sort", name, COLUMNS[name][0], listing, again({}));
  const tableLine = (entity) => {
    const cells = names.map((name) => scoreCell(name, entity));
    cells[0].classList.add("bar");
    cells[0].style.setProperty("--share", score("mape", entity) / worst || 0);
    const link = element("button", { id: `entity-${entity}`, onclick: () => choose(entity) }, entities.names[entity]);
    return element("tr", { className: entity === chosen ? "current" : "" }, element("td", {}, link), ...cells);
  };
  showTable("by-entity", [element("th", {}, "Entity"), ...names.map(heading)], shown.map(tableLine));
  offerTable("by-entity", () => scoreColumns(scored.map((entity) => [entity, 0]), names));
  const rest = scored.length - shown.length;
  if (!rest && document.activeElement === byId("more")) byId(`entity-${shown.at(-1)}`).focus({ preventScroll: true });
  Object.assign(byId("more"), { hidden: !rest, textContent: `Show more (${number(rest, 0)} left)`, onclick: again({ length: length + ROWS_ADDED }) });
}

// Each update against the main forecast of its day, on the steps that both have.
function showGains(entity) {
  const lines = MAIN.updates.flatMap((update) => {
    const place = update.entities.names.indexOf(entities.names[entity]);
    if (place < 0 || place >= update.entities.detailed) return [];
    const [hours, mae, before] = row(update.gains.figures, place);
    if (!hours) return [`The ${update.label} has no scored hour in common with the main forecast yet.`];
    const effect = mae === before ? "left" : mae < before ? "cut" : "raised";
    const change = mae === before ? `at ${amount(mae, entity)}` : `from ${amount(before, entity)} to ${amount(mae, entity)}`;
    return [`The ${update.label} ${effect} the main forecast's mean absolute error ${change}, over the ${number(hours, 0)} hours that both have.`];
  });
  byId("gains").replaceChildren(...lines.map((words) => element("p", { className: "verdict" }, words)));
}

function showScorecard() {
  const columns = data.scorecard.map(([head, cells]) => [head[0].toUpperCase() + head.slice(1).replaceAll("_", " "), cells]);
  const className = (cells) => (cells.every((text) => /^[-+\d]/.test(text)) ? "number" : "");
  const tableLine = (i) => element("tr", {}, ...columns.map(([, cells]) => element("td", { className: className(cells) }, cells[i])));
  const headings = columns.map(([head, cells]) => element("th", { className: className(cells) }, head));
  const skipped = `With so many entities and no rival but seasonal-naive, a daily run leaves this out. To add it: ${data.refreshCommand}`;
  showTable("rivals", headings, range(columns[0]?.[1].length ?? 0).map(tableLine), columns.length ? UNSCORED : skipped);
  offerTable("rivals", () => labelled(columns));
}
