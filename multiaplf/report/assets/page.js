// Keeps the page and its address in step with the chosen entity, cycle, day and measure.

const DETAIL_CHARTS = {
  "explanation-chart": explanationChart,
  "trend-chart": trendChart,
  "lead-chart": leadChart,
  "calibration-chart": calibrationChart,
  "errors-chart": errorsChart,
  "load-map": loadMap,
  "error-map": errorMap,
};
const CHARTS = { "forecast-chart": forecastChart, "day-chart": dayChart, ...DETAIL_CHARTS, "correlation-chart": correlationChart };
const onThatDay = (x) => String(x).slice(0, 10);
const DAY_CLICKED = {
  "forecast-chart": onThatDay,
  "explanation-chart": onThatDay,
  "load-map": onThatDay,
  "error-map": onThatDay,
  "trend-chart": (x) => dayToOpen(onThatDay(x)),
};
const measureButtons = document.querySelectorAll("#measures button");
const cycleButtons = document.querySelectorAll("#cycles button");
const TOUCH = matchMedia("(hover: none)");
const TAP_ECHO = 300; // milliseconds in which the browser repeats a tap as a click
const view = { entity: 0, cycle: null, day: null, measure: score("left_out", 0) ? "mae" : "mape" };
const isFolded = (id) => byId(id).closest("details:not([open])");
const stale = new Set(Object.keys(CHARTS));
let drawing = false, tapped = null, isRestoring = false;

// One chart at a time, the nearest to the screen first, so that the page answers while the rest are drawn.
async function drawStale() {
  if (drawing) return;
  document.body.ariaBusy = drawing = true;
  const distance = (id) => Math.abs(byId(id).getBoundingClientRect().top - innerHeight / 4);
  const wanted = () => [...stale].filter((id) => !isFolded(id));
  while (wanted().length) {
    const [id] = wanted().sort((a, b) => distance(a) - distance(b));
    stale.delete(id);
    const figure = id in DETAIL_CHARTS && view.entity >= entities.detailed ? UNDETAILED : CHARTS[id](view.entity, view.measure);
    showNumbers(id, figure);
    const plot = await draw(id, figure);
    if (plot && id in DAY_CLICKED) {
      plot.removeAllListeners("plotly_click");
      plot.on("plotly_click", ({ points }) => clicked(id, DAY_CLICKED[id](points[0].x), `${points[0].x} ${points[0].y}`));
    }
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.ariaBusy = drawing = false;
}

// A finger can't hover, so its first tap shows the value, and a second on that point opens the day.
function clicked(chart, day, point) {
  const place = `${chart} ${point}`, now = performance.now();
  const isAgain = tapped?.place === place && now - tapped.at > TAP_ECHO;
  if (tapped?.place !== place) tapped = { place, at: now };
  if (day && (isAgain || !TOUCH.matches)) openDay(day);
}

function redraw(ids) {
  for (const id of ids) stale.add(id);
  drawStale();
}

function choose(entity) {
  view.entity = entity;
  byId("search").value = entities.names[entity];
  for (const label of document.querySelectorAll(".chosen")) label.textContent = entities.names[entity];
  showEntities(entity, choose);
  showModels(entity);
  showWorstDays(entity);
  showGains(entity);
  showHeadlines(entity);
  showDesk(entity);
  redraw(["forecast-chart", "day-chart", ...Object.keys(DETAIL_CHARTS)]);
  writeAddress();
}

function visit(entity) {
  choose(entity);
  goTo("forecast");
}

// By default the newest. An entity that the cycle lacks gives way to its total.
function showCycle(name, entity = entities.names[view.entity]) {
  view.cycle = name;
  data = CYCLES.find((cycle) => cycle.name === name) ?? CYCLES.find((cycle) => cycle.isNewest);
  entities = data.entities;
  for (const button of cycleButtons) button.ariaPressed = String(button.dataset.cycle === data.name);
  for (const part of document.querySelectorAll("[data-of]")) part.hidden = part.dataset.of !== data.name;
  showDecisions();
  showScorecard();
  choose(Math.max(entities.names.indexOf(entity), 0));
  redraw(["correlation-chart"]);
}

function showDay(day) {
  view.day = day;
  byId("day").hidden = !day;
  byId("day-chosen").value = day ?? "";
  byId("day-name").textContent = day ? dayLabel(day) : "";
  redraw(["day-chart"]);
  writeAddress();
}

function openDay(day) {
  if (!view.day) opener = document.activeElement;
  showDay(day);
  goTo("day");
}

function closeDay() {
  showDay(null);
  opener?.focus();
}

function measureBy(measure) {
  view.measure = measure;
  for (const button of measureButtons) button.ariaPressed = String(button.dataset.measure === measure);
  redraw(["trend-chart", "lead-chart"]);
}

function goTo(id) {
  const fold = byId(id).closest("details");
  if (fold) fold.open = true;
  byId(id).tabIndex = -1;
  byId(id).focus({ preventScroll: true });
  byId(id).scrollIntoView();
}

// Each choice is a step of the browser's history, so that Back returns to the view before.
function writeAddress() {
  if (isRestoring) return;
  const kept = { entity: view.entity ? entities.names[view.entity] : null, day: view.day, cycle: view.cycle };
  const words = String(new URLSearchParams(Object.entries(kept).filter(([, value]) => value !== null)));
  if (words !== location.hash.slice(1)) history.pushState(null, "", `#${words}`);
  byId("lacking").hidden = true;
}

const isDay = (text) => /^\d{4}-\d\d-\d\d$/.test(text) && !Number.isNaN(Date.parse(text)) && daysLater(text, 0) === text;

// The address may be older than the file, or mistyped. It may also name just a section.
function readAddress() {
  const named = location.hash.slice(1);
  const { entity = null, day = null, cycle = null } = Object.fromEntries(new URLSearchParams(named));
  const section = /^[a-z]+$/.test(named) && byId(named)?.matches("section") && named;
  const isCycle = CYCLES.some(({ name }) => name === cycle), dayBefore = view.day;
  isRestoring = true;
  if (section) showCycle(view.cycle);
  else {
    showCycle(isCycle ? cycle : null, entity);
    showDay(isDay(day) ? day : null);
  }
  isRestoring = false;
  const lacking = [
    entity !== null && !entities.names.includes(entity) && `entity '${entity}'`,
    cycle !== null && !isCycle && `cycle '${cycle}'`,
    day !== null && !isDay(day) && `day '${day}'`,
  ].filter(Boolean);
  Object.assign(byId("lacking"), { hidden: !lacking.length, textContent: `This file has no ${lacking.join(" and no ")}, which the address names.` });
  if (section) goToSection(section);
  else if (view.day && view.day !== dayBefore) goTo("day");
}

function goToSection(id) {
  if (id === "day") openDay(view.day ?? daysLater(dayOf(data.origin), -1));
  else goTo(id);
}

let opener = null;
for (const button of measureButtons) button.onclick = () => measureBy(button.dataset.measure);
for (const button of cycleButtons) button.onclick = () => showCycle(button.dataset.cycle);
byId("day-chosen").onchange = ({ target }) => target.value && target.value >= "1900" && showDay(target.value);
byId("day-before").onclick = () => showDay(daysLater(view.day, -1));
byId("day-after").onclick = () => showDay(daysLater(view.day, 1));
byId("day-close").onclick = closeDay;
// Links to sections leave the address to the choices.
document.addEventListener("click", (event) => {
  const id = event.target.closest?.("a[href^='#']")?.hash.slice(1);
  if (!id) return;
  event.preventDefault();
  goToSection(id);
});
byId("statistics").ontoggle = drawStale;
onhashchange = readAddress;
PHONE.onchange = () => redraw(Object.keys(CHARTS));
startPicker(choose, () => entities.names[view.entity]);
readAddress();
measureBy(view.measure);
