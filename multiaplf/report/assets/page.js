// Keeps the page in step with the chosen entity and measure.

const DETAIL_CHARTS = {
  "explanation-chart": explanationChart,
  "trend-chart": trendChart,
  "lead-chart": leadChart,
  "calibration-chart": calibrationChart,
  "errors-chart": errorsChart,
  "load-map": loadMap,
  "error-map": errorMap,
};
const CHARTS = { "forecast-chart": forecastChart, ...DETAIL_CHARTS, "correlation-chart": correlationChart };
const measureButtons = document.querySelectorAll("#measures button");
const view = { entity: 0, measure: score("left_out", 0) ? "mae" : "mape" };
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
    await draw(id, id in DETAIL_CHARTS && view.entity >= entities.detailed ? UNDETAILED : CHARTS[id](view.entity, view.measure));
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
  showHeadlines(entity);
  showEntities(entity, choose);
  showModels(entity);
  redraw(["forecast-chart", ...Object.keys(DETAIL_CHARTS)]);
}

function measureBy(measure) {
  view.measure = measure;
  for (const button of measureButtons) button.ariaPressed = String(button.dataset.measure === measure);
  redraw(["trend-chart", "lead-chart"]);
}

for (const button of measureButtons) button.onclick = () => measureBy(button.dataset.measure);
PHONE.onchange = () => redraw(Object.keys(CHARTS));
startPicker(choose, () => entities.names[view.entity]);
choose(0);
measureBy(view.measure);
