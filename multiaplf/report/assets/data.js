// The data that charts.py put in the page, and how its numbers and times are spelt.

const MAIN = JSON.parse(document.getElementById("data").textContent);
const CYCLES = [MAIN, ...MAIN.updates];
// Of the chosen cycle, which governs all that the page shows.
let data = MAIN, entities = MAIN.entities;
const MISSING = 65535;
const PER_HOUR = 60 / data.minutes;
const STEPS = `${data.noun[0].toUpperCase()}${data.noun.slice(1)}s`;

function typed(text, Type) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Type(bytes.buffer);
}

// One row of an array from packing.py, with null for a missing value; for three axes, a list for each model.
function row(packed, index) {
  const size = packed.shape.slice(1).reduce((a, b) => a * b);
  const slice = (array) => Array.from(array.subarray(index * size, (index + 1) * size));
  let values;
  if ("floats" in packed) {
    packed.decoded ??= typed(packed.floats, Float32Array);
    values = slice(packed.decoded).map((value) => (Number.isFinite(value) ? value : null));
  } else {
    packed.decoded ??= [typed(packed.codes, Uint16Array), typed(packed.low, Float64Array), typed(packed.step, Float64Array)];
    const [codes, low, step] = packed.decoded;
    values = slice(codes).map((code) => (code === MISSING ? null : low[index] + code * step[index]));
  }
  const [, count, length] = packed.shape;
  return length === undefined ? values : range(count).map((i) => values.slice(i * length, (i + 1) * length));
}

function rows(arrays, index) {
  return Object.fromEntries(Object.entries(arrays).map(([name, packed]) => [name, row(packed, index)]));
}

const range = (count) => Array.from({ length: count }, (_, i) => i);
const known = (values) => values.filter((value) => value !== null);
const largest = (values) => known(values).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
const isSum = (entity) => entity < entities.members.length;

// Enough decimals to show four digits of a value of this size.
const decimals = (size) => (size ? Math.min(Math.max(3 - Math.floor(Math.log10(Math.abs(size))), 0), 12) : 0);

const formats = [];

function number(value, places = decimals(value)) {
  if (value === null) return "–";
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places, signDisplay: "negative" };
  return (formats[places] ??= new Intl.NumberFormat("en-US", digits)).format(value);
}

const percent = (value, places = 1) => (value === null ? "–" : `${number(value, places)}%`);
const amount = (value, entity) => (value === null ? "–" : `${number(value)} ${entities.units[entity]}`.trim());

// Stamps are already local, so they are spelt as UTC whatever the reader's own zone.
const DAY = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short", timeZone: "UTC" });

// When a step starts; also for the one after the last.
const startOf = (step) => data.stamps[step] ?? data.end;

function stepLabel(index) {
  const stamp = data.stamps[index];
  return `${DAY.format(new Date(`${stamp}Z`))} ${stamp.slice(11)} ${data.zones[index]}`;
}

// Children that are strings become text, never markup.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const bulleted = (lines) => element("ul", {}, ...lines.map((words) => element("li", {}, words)));
const byId = (id) => document.getElementById(id);
