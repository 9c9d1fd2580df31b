// Local days: each one's peak, the worst ones, and one day opened in full.

const dayOf = (step) => data.stamps[step].slice(0, 10);
const dayLabel = (day) => DAY.format(new Date(`${day}T00:00Z`));
const daysLater = (day, days) => new Date(Date.parse(day) + days * DAY_LENGTH).toISOString().slice(0, 10);
const stepsByDay = (steps) => Map.groupBy(steps, dayOf);
const stepsOf = (day) => (data.stepsByDay ??= stepsByDay(range(data.stamps.length))).get(day);
const WORST_DAYS = 5;
const UNEXPLAINED = "To keep this file small, only the largest entities have a band, a temperature, an explanation and old unscored forecasts here.";
const average = (values) => (known(values).length ? known(values).reduce((a, b) => a + b) / known(values).length : null);
const furthestOff = (errors, places) => places.reduce((most, i) => (Math.abs(errors[i]) > Math.abs(errors[most]) ? i : most));
const clockLabel = (step) => `${data.stamps[step].slice(11)} ${data.zones[step]}`;

// The day that an origin's forecast is for, if this file has it.
function dayToOpen(originDay) {
  const first = data.stamps.length - data.latest.mean.shape[1];
  const day = daysLater(originDay, (Date.parse(dayOf(first)) - Date.parse(dayOf(data.origin))) / DAY_LENGTH);
  return data.trendDays === 1 && stepsOf(day) ? day : null;
}

// For each local day of the chosen forecast. `part` says which hours it has, unless it has them all.
function dailyPeaks(entity) {
  const { mean, low, high } = rows(data.latest, entity);
  const first = data.stamps.length - mean.length;
  const steps = range(mean.length).filter((i) => mean[i] !== null).map((i) => first + i);
  return [...stepsByDay(steps)].map(([day, own]) => {
    const step = own.reduce((best, other) => (mean[other - first] > mean[best - first] ? other : best));
    const late = own[0] !== stepsOf(day)[0];
    const end = startOf(own.at(-1) + 1);
    const part = [late && `from ${data.stamps[own[0]].slice(11)}`, end.startsWith(day) && `until ${end.slice(11)}`].filter(Boolean).join(" ");
    return { day, step, part, mean: mean[step - first], low: low[step - first], high: high[step - first] };
  });
}

function dayButton(day, ...words) {
  return element("button", { onclick: () => openDay(day) }, element("b", {}, dayLabel(day)), " ", words.join(" "));
}

function showPeaks(entity, peaks) {
  const words = ({ mean, step, part }) => [amount(mean, entity), `at ${clockLabel(step)}`, part && `(only ${part})`];
  byId("peaks").hidden = !peaks.length;
  byId("peaks").replaceChildren("Peaks by day", ...peaks.map((peak) => dayButton(peak.day, ...words(peak))));
}

function showWorstDays(entity) {
  const errors = entity < entities.detailed ? row(data.steps.error, entity) : [];
  const scored = stepsByDay(range(errors.length).filter((step) => errors[step] !== null));
  const days = [...scored].map(([day, steps]) => {
    const own = steps.map((step) => errors[step]);
    return { day, mae: average(own.map(Math.abs)), bias: average(own), worst: furthestOff(errors, steps), hours: steps.length / PER_HOUR };
  });
  const cell = (text) => element("td", { className: "number" }, text);
  const tableLine = ({ day, mae, bias, worst, hours }) =>
    element("tr", {}, element("td", {}, element("button", { onclick: () => openDay(day) }, dayLabel(day))),
      ...[amount(mae, entity), amount(bias, entity), `${amount(errors[worst], entity)} at ${clockLabel(worst)}`, `${hours}`].map(cell));
  const headings = ["MAE", "Bias", "Largest error", "Hours"].map((head) => element("th", { className: "number" }, head));
  const lines = days.sort((a, b) => b.mae - a.mae).slice(0, WORST_DAYS).map(tableLine);
  showTable("worst-days", [element("th", {}, "Day"), ...headings], lines, entity < entities.detailed ? UNSCORED : UNDETAILED);
  const figures = { Day: "day", MAE: "mae", Bias: "bias", "Largest error": "error", Hours: "hours" };
  const columns = Object.entries(figures).map(([head, key]) => [head, days.map((day) => day[key] ?? errors[day.worst])]);
  offerTable("worst-days", () => labelled(columns, { Entity: entities.names[entity], Unit: entities.units[entity] }));
}

// Everything known of one day, by step. Only the largest entities have a band, a temperature and an explanation.
function daySeries(entity, steps) {
  const cut = (values) => steps.map((step) => values[step] ?? null);
  const cutAll = (arrays, index) => Object.fromEntries(Object.entries(arrays).map(([name, packed]) => [name, cut(index < 0 ? [] : row(packed, index))]));
  const place = data.explained.indexOf(entity);
  const { load, error } = cutAll(data.steps, entity);
  const series = { load, error, ...cutAll(data.past, place), ...cutAll(data.temperature, place), further: cutAll(data.pastFurther, place) };
  if (place < 0) {
    const recent = [...row(data.earlier.mean, entity), ...row(data.latest.mean, entity)];
    series.mean = steps.map((step, i) => recent[step - data.stamps.length + recent.length] ?? (error[i] === null || load[i] === null ? null : load[i] + error[i]));
  }
  return series;
}

function daySummary(entity, steps, { load, error }) {
  const scored = range(steps.length).filter((i) => error[i] !== null);
  const notes = data.explained.includes(entity) ? "" : ` ${UNEXPLAINED}`;
  const begins = steps[0] || data.stamps[0].endsWith("T00:00") ? "" : `This file begins at ${clockLabel(0)} on this day. `;
  if (!scored.length) return `${begins}No load of ${begins ? "those hours" : "this day"} has been scored.${notes}`;
  const mae = average(scored.map((i) => Math.abs(error[i]))), size = average(scored.map((i) => Math.abs(load[i])));
  const worst = furthestOff(error, scored);
  const miss = (value) => `${amount(Math.abs(value), entity)} too ${value < 0 ? "low" : "high"}`;
  const isPartial = scored.some((i) => load[i] === null);
  const share = isPartial ? ", on the members that had reported" : size ? ` (${percent((100 * mae) / size)})` : "";
  return `${begins}Over the ${scored.length / PER_HOUR} hours scored, the mean absolute error was ${amount(mae, entity)}${share}. ` +
    `The forecast averaged ${miss(average(error))}, and was furthest off at ${clockLabel(steps[worst])}: ${miss(error[worst])}.${notes}`;
}

// The x axis counts steps, so that the 25-hour day has room for both passes of its repeated hour.
function dayChart(entity) {
  const steps = stepsOf(view.day);
  byId("day-summary").replaceChildren();
  showReviews(entity, steps ?? []);
  if (!view.day) return "No day is chosen.";
  if (entity >= entities.detailed) return UNDETAILED;
  if (!steps) {
    const command = data.reportCommand ? [" For this one, write another report: ", element("code", {}, data.reportCommand.replace("{day}", view.day))] : [];
    byId("day-summary").append(`This file has the days from ${dayOf(0)} to ${dayOf(data.stamps.length - 1)}.`, ...command);
    return "That day is not in this file.";
  }
  const series = daySeries(entity, steps);
  byId("day-summary").append(daySummary(entity, steps, series));
  const x = steps.map(clockLabel), hoverformat = loadFormat([...series.load, ...series.mean]);
  const warm = { yaxis: "y2", connectgaps: true, mode: "lines" };
  const traces = [
    line("Forecast", x, series.mean, BLUE, 2.5),
    line("Actual", x, series.load, INK, 1.5),
    dashed("dot", "Before adjustments", x, lessAdjustments(series.mean, series.adjustment), BLUE),
    dashed("dash", "Recent level", x, series.level, MUTED),
    line("Observed °C", x, series.observed, RED, 1.5, warm),
    dashed("dot", "Forecast °C", x, series.forecast, RED, warm),
    ...partBars(x, series, series.further, { yaxis: "y3" }),
  ].filter((trace) => known(trace.y).length);
  if (!traces.length) return "This file has no forecast or load for this day.";
  const below = [["y2", axis("°C", { hoverformat: ".1f" })], ["y3", axis(inUnit("Effect", entity), { hoverformat })]].filter(([name]) => traces.some((trace) => trace.yaxis === name));
  const share = 1 / (2 + below.length);
  const panels = below.map(([name, own], i) => [`yaxis${name[1]}`, { ...PANEL, ...own, domain: [(below.length - 1 - i) * share, (below.length - i) * share - 0.04] }]);
  const ticks = steps.filter((step) => data.stamps[step].endsWith(":00") && data.stamps[step].slice(11, 13) % (narrow() ? 6 : 3) === 0);
  return {
    traces: [...(known(series.low).length ? [band("90% band", x, series.low, series.high, "rgba(31,99,181,0.18)")] : []), ...traces],
    table: stepTable([...traces.map(({ name, y }) => [name, y]), ["5%", series.low], ["95%", series.high]], steps[0]),
    height: 300 + 120 * below.length + (narrow() ? 60 : 0),
    barmode: "relative",
    hoversubplots: "axis",
    xaxis: axis(`Start of the ${data.noun}`, {
      type: "category", categoryorder: "array", categoryarray: x, range: [-0.5, x.length - 0.5], anchor: below.at(-1)?.[0] ?? "y",
      tickvals: ticks.map(clockLabel), ticktext: ticks.map((step) => data.stamps[step].slice(11)),
    }),
    yaxis: axis(inUnit("Load", entity), { hoverformat, domain: [below.length * share, 1] }),
    ...Object.fromEntries(panels),
    shapes: quarantineMarks(entity, steps[0], steps.at(-1), (step) => step - steps[0] - 0.5),
  };
}
