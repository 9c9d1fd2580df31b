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
const measureButtons = document.querySelectorAll("#measures button");
const view = { entity: 0, measure: score("left_out", 0) ? "mae" : "mape" };
let drawings = 0;

async function show(changes) {
  const { entity, measure } = Object.assign(view, changes);
  const drawing = ++drawings;
  document.body.ariaBusy = "true";
  byId("search").value = entities.names[entity];
  for (const label of document.querySelectorAll(".chosen")) label.textContent = entities.names[entity];
  for (const button of measureButtons) button.ariaPressed = String(button.dataset.measure === measure);
  showHeadlines(entity);
  showEntities(entity, choose);
  showModels(entity);
  const charts = { "forecast-chart": forecastChart, ...DETAIL_CHARTS, "correlation-chart": correlationChart };
  for (const [id, chart] of Object.entries(charts)) {
    await draw(id, id in DETAIL_CHARTS && entity >= entities.detailed ? UNDETAILED : chart(entity, measure));
    // Let the browser paint each chart, and give way to a newer choice.
    await new Promise((resume) => setTimeout(resume));
    if (drawing !== drawings) return;
  }
  document.body.ariaBusy = "false";
}

const choose = (entity) => show({ entity });

for (const button of measureButtons) button.onclick = () => show({ measure: button.dataset.measure });
startPicker(choose, () => entities.names[view.entity]);
matchMedia("(max-width: 760px)").onchange = () => show({});
show({});
