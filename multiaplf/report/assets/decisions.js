// Every entity whose forecast needs a look, in one table. It comes worst first, and keeps that order among equals.

const MOST_NAMED = 12;
const decisionOrder = { sortBy: null, descending: true };
const DECISION_COLUMNS = {
  entity: ["Entity", ({ names }) => names.join("; ")],
  trouble: ["Trouble", ({ trouble }) => trouble],
  day: ["Day", ({ day }) => day],
  hours: ["Hours", ({ hours }) => hours],
  chance: ["Chance (%)", ({ chance }) => chance],
  limit: ["Limit", ({ limit }) => limit],
  unit: ["Unit", ({ unit }) => unit],
  text: ["What to know", ({ text, commands }) => [text, ...commands.map((command) => command.join(": "))].join(" ").trim() || null],
};

// An answer rewrites only the section on attention, which lists it.
const ANSWERED = JSON.parse(byId("attention").dataset.answered);
const isOpen = ({ kind, names }) => !ANSWERED.some(([answered, name]) => answered === kind && name === names[0]);

function entityButtons(names) {
  const button = (name) => (entities.names.includes(name) ? element("button", { onclick: () => visit(entities.names.indexOf(name)) }, name) : name);
  const rest = names.length - MOST_NAMED;
  return [...names.slice(0, MOST_NAMED).flatMap((name) => [", ", button(name)]).slice(1), rest > 0 ? ` and ${number(rest, 0)} more` : ""];
}

function decisionCell(key, decision) {
  if (key === "entity") return element("td", {}, ...entityButtons(decision.names));
  if (key !== "text") {
    const [label, value] = DECISION_COLUMNS[key];
    const cell = element("td", { className: key === "trouble" ? key : "number" }, String(value(decision) ?? ""));
    if (key === "chance" || key === "limit") cell.dataset.label = label; // for a phone
    return cell;
  }
  const commands = decision.commands.map(([label, command]) => element("div", {}, `${label}: `, element("code", {}, command)));
  return element("td", { className: "words" }, decision.text, ...commands);
}

function showDecisions() {
  const { sortBy, descending } = decisionOrder;
  const valueOf = (decision) => (sortBy ? DECISION_COLUMNS[sortBy][1](decision) : 0);
  const sorted = data.decisions.filter(isOpen).toSorted((a, b) => compared(valueOf(a), valueOf(b), descending));
  const columns = Object.entries(DECISION_COLUMNS).filter(([, [, value]]) => sorted.some((decision) => value(decision) !== null));
  const heading = ([key, [label]]) => sortingHeading("decide", key, label, decisionOrder, showDecisions, ["entity", "trouble", "text"].includes(key) ? "" : "number");
  byId("decide").hidden = !sorted.length;
  byId("decision-count").textContent = number(sorted.length, 0);
  showTable("decisions", columns.map(heading), sorted.map((decision) => element("tr", {}, ...columns.map(([key]) => decisionCell(key, decision)))));
  byId("unfolding").hidden = !byId("all-decisions").checked && byId("decisions").scrollHeight <= byId("decisions").clientHeight;
  offerTable("decisions", () => labelled(columns.map(([, [head, value]]) => [head, sorted.map(value)])));
}
