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
  "trend-chart": (x) => dayForecastOn(onThatDay(x)),
};
const measureButtons = document.querySelectorAll("#measures button");
const cycleButtons = document.querySelectorAll("#cycles button");
const view = { entity: 0, cycle: null, day: null, measure: score("left_out", 0) ? "mae" : "mape" };
const chosenCycle = () => CYCLES.find((cycle) => cycle.name === view.cycle) ?? CYCLES.at(-1);
const stale = new Set(Object.keys(CHARTS));
let drawing = false;

// One chart at a time, the nearest to the screen first, so that the page answers while the rest are drawn.
async function drawStale() {
  if (drawing) return;
  document.body.ariaBusy = drawing = true;
  const distance = (id) => Math.abs(byId(id).getBoundingClientRect().top - innerHeight / 4);
  while (stale.size) {
    const [id] = [...stale].sort((a, b) => distance(a) - distance(b));
    stale.delete(id);
    const figure = id in DETAIL_CHARTS && view.entity >= entities.detailed ? UNDETAILED : CHARTS[id](view.entity, view.measure);
    showNumbers(id, figure);
    const plot = await draw(id, figure);
    if (plot && id in DAY_CLICKED) {
      plot.removeAllListeners("plotly_click");
      plot.on("plotly_click", ({ points }) => openDay(DAY_CLICKED[id](points[0].x)));
    }
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.ariaBusy = drawing = false;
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
  showCycle(view.cycle);
  redraw(["day-chart", ...Object.keys(DETAIL_CHARTS)]);
}

function showCycle(name) {
  view.cycle = name;
  for (const button of cycleButtons) button.ariaPressed = String(button.dataset.cycle === chosenCycle().name);
  byId("span").textContent = chosenCycle().span;
  showHeadlines(view.entity);
  showDesk(view.entity);
  redraw(["forecast-chart", "explanation-chart"]);
  writeAddress();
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
  byId(id).tabIndex = -1;
  byId(id).focus({ preventScroll: true });
  byId(id).scrollIntoView();
}

function writeAddress() {
  const kept = { entity: view.entity ? entities.names[view.entity] : null, day: view.day, cycle: view.cycle };
  const words = String(new URLSearchParams(Object.entries(kept).filter(([, value]) => value !== null)));
  if (words !== location.hash.slice(1)) history.replaceState(null, "", `#${words}`);
}

// The address may be older than the file, or mistyped.
function readAddress() {
  const { entity = null, day = null, cycle = null } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const isDay = /^\d{4}-\d\d-\d\d$/.test(day) && !Number.isNaN(Date.parse(day));
  const lacking = [
    entity !== null && !entities.names.includes(entity) && `entity '${entity}'`,
    cycle !== null && !CYCLES.some(({ name }) => name === cycle) && `cycle '${cycle}'`,
    day !== null && !isDay && `day '${day}'`,
  ].filter(Boolean);
  Object.assign(byId("lacking"), { hidden: !lacking.length, textContent: `This file has no ${lacking.join(" and no ")}, which the address names.` });
  view.cycle = CYCLES.some(({ name }) => name === cycle) ? cycle : null;
  view.day = isDay ? day : null;
  choose(Math.max(entities.names.indexOf(entity), 0));
  showDay(view.day);
  if (view.day) goTo("day");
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
  if (id === "day") openDay(view.day ?? daysLater(dayOf(data.origin), -1));
  else goTo(id);
});
onhashchange = readAddress;
PHONE.onchange = () => redraw(Object.keys(CHARTS));
startPicker(choose, () => entities.names[view.entity]);
const section = /^#[a-z]+$/.test(location.hash) && byId(location.hash.slice(1));
readAddress();
if (section) goTo(section.id);
measureBy(view.measure);
