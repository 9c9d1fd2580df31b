// What only some desks use. Each piece stays hidden where it has nothing to say.

const FURTHER_COLORS = ["#3aa3c2", "#c2527a", "#a08a1f", "#7a5c3e", "#5b6776", "#123a6b"];
const MOST_LISTED = 12;
const partName = (key) => plain(key[0].toUpperCase() + key.slice(1).replace(/(?<=^nput|^alendar)_/, ": "));
const limitOf = (entity) => data.limits.find((limit) => limit.entity === entity);
const sidesOf = (limit) => ["upper", "lower"].filter((side) => limit && [limit, ...Object.values(limit.days)].some((own) => own[side] !== null));
const inForce = (limit, side, stamp) => (limit.days[stamp.slice(0, 10)] ?? limit)[side];

// The name, values and colour of each further part that moves this forecast.
function furtherParts(parts) {
  const all = Object.entries(parts).map(([key, y], i) => [partName(key), y, FURTHER_COLORS[i % FURTHER_COLORS.length]]);
  return all.filter(([, y]) => largest(y) > 0);
}

// A limit that is far from all the `loads` would flatten their lines, so it waits in the legend.
function limitLines(entity, x, loads) {
  const limit = limitOf(entity), [least, most] = [Math.min(...known(loads)), Math.max(...known(loads))];
  const visible = (value) => Math.max(value - most, least - value) <= 2 * (most - least) || "legendonly";
  return sidesOf(limit).map((side) => dashed("dash", `${partName(side)} limit`, x, x.map((stamp) => inForce(limit, side, stamp)), RED, { visible: visible(limit[side]) }));
}

// Empty if there are none.
const lessAdjustments = (means, changes) => (largest(changes) ? means.map((mean, i) => (mean === null ? null : mean - (changes[i] ?? 0))) : []);

const ownMean = (entity) => lessAdjustments(row(data.latest.mean, entity), data.adjusted ? row(data.adjusted.adjustment, entity) : []);

// Each limit, and the chance of passing it at some time of each step's day.
function limitColumns(entity) {
  const limit = limitOf(entity);
  return sidesOf(data.chances && limit).flatMap((side) => {
    const chances = row(data.chances[side], data.limits.indexOf(limit)).map((chance) => chance && 100 * chance);
    return [[`${partName(side)} limit`, data.stamps.slice(-chances.length).map((stamp) => inForce(limit, side, stamp))], [`Day's chance ${side === "upper" ? "above" : "below"} (%)`, chances]];
  });
}

function limitWords(entity) {
  const limit = limitOf(entity), { chances } = data;
  if (!limit || !chances) return [];
  return sidesOf(limit).flatMap((side) => {
    const values = row(chances[side], data.limits.indexOf(limit)), first = data.stamps.length - values.length;
    const byDay = new Map(values.flatMap((chance, i) => (chance === null ? [] : [[dayOf(first + i), chance]])));
    const limits = new Set([...byDay.keys()].map((day) => inForce(limit, side, day))), isOne = limits.size === 1;
    const days = [...byDay].map(([day, chance]) => `${percent(100 * chance, 0)} on ${dayLabel(day)}${isOne ? "" : `, when it is ${amount(inForce(limit, side, day), entity)}`}`);
    const words = `Chance of going ${side === "upper" ? "above" : "below"} ${isOne ? amount([...limits][0], entity) : "the limit"}: ${days.join("; ")}.`;
    return days.length ? [element("p", { className: largest(values) >= limit.warn_at ? "caveat" : "note" }, words)] : [];
  });
}

function adjustmentList() {
  const lines = data.adjustments;
  if (!lines.length) return [];
  const list = bulleted(lines.map(({ words }) => words));
  return [element("details", { open: lines.length <= 3 }, element("summary", {}, `Adjustments in force, on any entity: ${lines.length}`), list)];
}

function family(entity) {
  const button = (other) => element("button", { onclick: () => visit(other) }, entities.names[other]);
  const children = Object.keys(data.parents).map(Number).filter((child) => data.parents[child] === entity);
  const more = children.length > MOST_LISTED ? [`and ${children.length - MOST_LISTED} more`] : [];
  const items = [
    ...(entity in data.parents ? ["Parent", button(data.parents[entity])] : []),
    ...(children.length ? ["Children", ...children.slice(0, MOST_LISTED).map(button), ...more] : []),
  ];
  return items.length ? [element("div", { className: "buttons" }, ...items)] : [];
}

function memberList(entity) {
  if (!isSum(entity)) return [];
  const names = entities.members[entity].map((member) => entities.names[member]);
  return [element("details", { id: "members" }, element("summary", {}, `Members: ${number(names.length, 0)}`), element("p", { className: "note" }, names.join(", ")))];
}

function showDesk(entity) {
  byId("desk").replaceChildren(...limitWords(entity), ...adjustmentList(), ...family(entity), ...memberList(entity));
  const weights = entity < entities.detailed ? Object.entries(rows(data.weights, entity)) : [];
  const shares = weights.filter(([, y]) => known(y).length).map(([name, y]) => `${name} ${percent(100 * average(y), 0)}`);
  Object.assign(byId("weights"), { hidden: !shares.length, textContent: `Members' mean weights: ${shares.join(", ")}.` });
}
