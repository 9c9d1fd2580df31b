// Each chart is a function of the entity, and returns a Plotly figure or the reason why there is none.

const [INK, MUTED, GRID, BLUE, ORANGE, GREEN] = ["#1d2733", "#5b6776", "#edf0f3", "#1f63b5", "#d9772b", "#2a9d7c"];
const [RED, VIOLET] = ["#b5382a", "#9b8ac4"];
const CHALLENGERS = [ORANGE, GREEN, "#8a63b8", "#c2527a", "#a08a1f", "#3aa3c2"];
const DIVERGING = [[0, BLUE], [0.5, "#f3f3f1"], [1, "#c85a12"]];
const HOUR = 3600 * 1000, DAY_LENGTH = 24 * HOUR;
const UNSCORED = "Nothing is scored yet. Scores appear as the loads arrive.";
const UNDETAILED = "To keep this file small, only totals, groups and the largest entities have this chart.";
const PHONE = matchMedia("(max-width: 760px)");
const narrow = () => PHONE.matches;

// Plotly reads some tags in any label, so users' text is escaped.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const unplain = (text) => text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
const clipped = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);
const inUnit = (what, entity) => (entities.units[entity] ? `${what} (${plain(entities.units[entity])})` : what);
const axis = (title, more) => ({ title: { text: title, standoff: 8 }, ...more });
const loadFormat = (values) => `,.${decimals(largest(values))}f`;
const rule = (ends) => ({ type: "line", line: { color: MUTED, width: 1, dash: "dot" }, ...ends });
const upright = (x) => rule({ x0: x, x1: x, yref: "paper", y0: 0, y1: 1 });
const PANEL = { gridcolor: GRID, automargin: true, fixedrange: true, exponentformat: "none", separatethousands: true };

// A strip for each run of quarantined steps between those two. `edge` gives the x at which a step starts.
function quarantineMarks(entity, first, last, edge) {
  const runs = (data.quarantined[entity] ?? []).filter(([from, until]) => until > first && from <= last);
  return runs.map(([from, until], i) => ({
    type: "rect", layer: "below", fillcolor: "rgba(217,119,43,0.25)", line: { width: 0 },
    x0: edge(Math.max(from, first)), x1: edge(Math.min(until, last + 1)), yref: "paper", y0: 0, y1: 1,
    name: "Quarantined", showlegend: !i,
  }));
}

function draw(id, figure) {
  const target = byId(id);
  if (typeof figure === "string") {
    Plotly.purge(target);
    target.style.height = "";
    return target.replaceChildren(element("p", { className: "empty" }, figure));
  }
  target.querySelector(".empty")?.remove();
  const { traces, table, measure, xaxis, yaxis, height = 300, ...layout } = figure;
  const common = { gridcolor: GRID, zerolinecolor: "#c9d0d8", automargin: true, fixedrange: narrow(), separatethousands: true };
  target.style.height = `${height}px`;
  return Plotly.react(target, traces, {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: MUTED },
    margin: { l: 8, r: 8, t: 8, b: 8 },
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1.01, yanchor: "bottom", font: { size: narrow() ? 10 : 12 } },
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    dragmode: narrow() ? false : "zoom",
    xaxis: { ...common, ...xaxis },
    yaxis: { ...common, exponentformat: "none", ...yaxis },
    ...layout,
  }, { displayModeBar: false, responsive: true, showTips: false });
}

// A value with no neighbour gets a dot, since it would have no line.
function line(name, x, y, color, width = 2, more = {}) {
  const lone = y.map((_, i) => ((y[i - 1] ?? null) === null && (y[i + 1] ?? null) === null ? 6 : 0));
  const dots = lone.some((size, i) => size && y[i] !== null);
  const marker = { size: lone, color, opacity: 1, line: { width: 0 } };
  return { name, x, y, mode: dots ? "lines+markers" : "lines", line: { color, width }, marker, ...more };
}

const dashed = (dash, name, x, y, color, more) => line(name, x, y, color, 1.5, { line: { color, width: 1.5, dash }, ...more });

// What moves a forecast away from the recent level.
function partBars(x, parts, further, more) {
  const own = [["Calendar", parts.calendar, VIOLET], ["Weather", parts.weather, ORANGE], ["Latest surprise", parts.surprise, GREEN]];
  return [...own, ...furtherParts(further)].map(([name, y, color]) => ({ name, x, y, type: "bar", marker: { color }, ...more }));
}

// A shape for each run of steps, so that no gap is filled in.
function band(name, x, low, high, fillcolor) {
  const outline = { x: [], y: [] };
  let run = [];
  for (const i of range(x.length + 1)) {
    if ((low[i] ?? null) !== null) run.push(i);
    else if (run.length) {
      const back = [...run].reverse();
      outline.x.push(...run.map((j) => x[j]), ...back.map((j) => x[j]), null);
      outline.y.push(...run.map((j) => low[j]), ...back.map((j) => high[j]), null);
      run = [];
    }
  }
  return { name, ...outline, mode: "lines", line: { width: 0 }, fill: "toself", fillcolor, hoverinfo: "skip", showlegend: !!name };
}

function timeAxis(x) {
  const zones = [...new Set(data.zones.slice(-x.length))].join(", then ");
  const tickformatstops = [{ dtickrange: [null, DAY_LENGTH - 1], value: "%H:%M<br>%a %-d %b" }, { dtickrange: [DAY_LENGTH, null], value: "%a<br>%-d %b" }];
  return axis(narrow() ? zones : `Start of the ${data.noun} (${zones})`, { type: "date", hoverformat: "%a %-d %b %H:%M", tickformatstops, tickangle: 0, nticks: narrow() ? 4 : 12 });
}

// What an update has replaced, for the steps of the update; empty in the main cycle.
function mainMean(entity) {
  const place = MAIN.entities.names.indexOf(entities.names[entity]);
  if (data === MAIN || place < 0 || data.end !== MAIN.end) return [];
  return row(MAIN.latest.mean, place).slice(-data.latest.mean.shape[1]);
}

const BESIDES = { bid: ["Bid", "#c2527a"], gross: ["Gross load", "#5b6776"], solar: ["Solar", "#d08a00"], wind: ["Wind", "#2a9d8f"] };

function forecastChart(entity) {
  const [latest, earlier, load] = [rows(data.latest, entity), rows(data.earlier, entity), row(data.charted.load, entity)];
  const x = data.stamps.slice(-load.length);
  const [before, ahead] = [x.slice(0, earlier.mean.length), x.slice(earlier.mean.length)];
  const format = loadFormat([...load, ...latest.mean]);
  const withBand = ({ low, high }) => ({
    customdata: low.map((value, i) => [value, high[i]]),
    hovertemplate: `%{y:${format}} (90%: %{customdata[0]:${format}} to %{customdata[1]:${format}})`,
  });
  const origin = data.stamps[data.origin], own = ownMean(entity);
  const besides = Object.entries(rows(data.besides, entity)).map(([key, y]) => {
    // A small plant would flatten the other lines, so it waits in the legend.
    const visible = largest(y) >= largest(latest.mean) / 10 || "legendonly";
    return dashed("dashdot", BESIDES[key][0], ahead, y, BESIDES[key][1], { visible });
  });
  const traces = [
    band("", before, earlier.low, earlier.high, "rgba(31,99,181,0.12)"),
    band("90% band", ahead, latest.low, latest.high, "rgba(31,99,181,0.18)"),
    data.innerBand < 90 && band(`${data.innerBand}% band`, ahead, latest.inner_low, latest.inner_high, "rgba(31,99,181,0.28)"),
    line("Earlier", before, earlier.mean, "#6f9fd8", 1.5, { ...withBand(earlier), legendrank: 3 }),
    line("Forecast", ahead, latest.mean, BLUE, 2.5, { ...withBand(latest), legendrank: 1 }),
    line("Actual", x, load, INK, 1.5, { legendrank: 2 }),
    dashed("dot", "Before adjustments", ahead, own, BLUE),
    dashed("dash", "Main forecast", ahead, mainMean(entity), VIOLET),
    ...besides,
    ...limitLines(entity, x, [...load, ...latest.low, ...latest.high]),
  ];
  const edge = (step) => new Date(Date.parse(`${startOf(step)}Z`) - HOUR / PER_HOUR / 2).toISOString().slice(0, 19);
  const shown = narrow() ? Math.max(before.length - 48 * PER_HOUR, 0) : 0;
  return {
    traces: traces.filter((trace) => trace && known(trace.y).length),
    table: stepTable([["Forecast", latest.mean], ["5%", latest.low], ["95%", latest.high], ["Actual", load.slice(before.length)], ["Before adjustments", own], ["Main forecast", mainMean(entity)], ...besides.map(({ name, y }) => [name, y]), ...limitColumns(entity)]),
    height: narrow() ? 400 : 370,
    xaxis: { ...timeAxis(x), range: [x[shown], x.at(-1)] },
    yaxis: axis(inUnit("Load", entity), { hoverformat: format }),
    shapes: [upright(origin), ...quarantineMarks(entity, data.stamps.length - x.length, data.stamps.length - 1, edge)],
    annotations: [{ text: "origin", x: origin, xanchor: "right", yref: "paper", y: 0, yanchor: "bottom", showarrow: false }],
  };
}

function explanationChart(entity) {
  if (!data.parts) return "This forecast has no explanation. Only the adaptive model gives one.";
  const parts = rows(data.parts, entity);
  if (!known(parts.level).length) return "This entity's forecast has no explanation.";
  const x = data.stamps.slice(-parts.level.length);
  const mean = row(data.latest.mean, entity);
  const hoverformat = loadFormat(mean);
  const traces = [
    line("Forecast", x, mean, BLUE, 2.5, { yaxis: "y2" }),
    dashed("dash", "Recent level", x, parts.level, MUTED, { yaxis: "y2" }),
    ...partBars(x, parts, rows(data.further, entity), { width: (0.8 * HOUR) / PER_HOUR }),
  ];
  return {
    traces,
    measure: inUnit("Load", entity),
    table: stepTable(traces.map(({ name, y }) => [name, y])),
    height: 390,
    barmode: "relative",
    hoversubplots: "axis",
    xaxis: timeAxis(x),
    yaxis: axis(inUnit("Effect", entity), { domain: [0, 0.5], hoverformat }),
    yaxis2: axis(inUnit("Load", entity), { ...PANEL, domain: [0.56, 1], hoverformat, fixedrange: narrow() }),
  };
}

function modelLines(x, series) {
  let challengers = 0;
  const traces = data.models.map((model, i) => {
    const color = i === 0 ? BLUE : model === "seasonal-naive" ? "#a9b2bd" : CHALLENGERS[challengers++ % CHALLENGERS.length];
    return line(plain(model), x, series[i], color, i === 0 ? 2.2 : 1.4, { legendrank: i, showlegend: true });
  });
  return traces.filter((trace) => known(trace.y).length).reverse();
}

function measureChart(entity, measure, arrays, x, xaxis) {
  const traces = modelLines(x, row(arrays[measure], entity));
  if (!traces.length) {
    return known(row(arrays.mae, entity).flat()).length ? "MAPE needs loads above zero. Choose MAE." : UNSCORED;
  }
  const title = { mape: "MAPE (%)", mae: inUnit("MAE", entity), coverage: "Hours inside the 90% band (%)" }[measure];
  return {
    traces,
    xaxis,
    yaxis: axis(title, { rangemode: "tozero", hoverformat: ",.3r" }),
    shapes: measure === "coverage" ? [rule({ xref: "paper", x0: 0, x1: 1, y0: 90, y1: 90 })] : [],
  };
}

function dayAxis(title, days) {
  const few = days.length <= 8 && { tickvals: days };
  return axis(title, { type: "date", tickformat: days.length > 200 ? "%b %Y" : "%-d %b", hoverformat: "%a %-d %b %Y", ...few });
}

const leadAxis = () => axis(`Lead (${data.noun}s)`, data.leads.length <= 6 && { tickvals: data.leads });

// Only the days that this file has in full can be opened, so those are shaded if there are others.
function trendChart(entity, measure) {
  const figure = measureChart(entity, measure, data.trend, data.days, dayAxis("Day of the origin", data.days));
  const first = data.days.find(dayToOpen);
  if (typeof figure === "string" || !first || first === data.days[0]) return figure;
  const shade = { type: "rect", layer: "below", fillcolor: "rgba(31,99,181,0.07)", line: { width: 0 }, name: "Click to open", showlegend: true };
  return { ...figure, shapes: [...figure.shapes, { ...shade, x0: first, x1: data.days.at(-1), yref: "paper", y0: 0, y1: 1 }] };
}

const leadChart = (entity, measure) => measureChart(entity, measure, data.byLead, data.leads, leadAxis());

function calibrationChart(entity) {
  const traces = modelLines(data.levels, row(data.calibration.below, entity));
  if (!traces.length) return UNSCORED;
  const scale = { range: [-2, 102], hoverformat: ".1f" };
  return {
    traces: traces.map((trace) => ({ ...trace, mode: "lines+markers", marker: { size: 5 } })),
    xaxis: axis("Quantile (%)", scale),
    yaxis: axis("Hours with the load below it (%)", scale),
    shapes: [rule({ x0: 0, y0: 0, x1: 100, y1: 100 })],
  };
}

function errorsChart(entity) {
  const x = known(row(data.steps.error, entity));
  if (!x.length) return UNSCORED;
  const [sorted, levels] = [x.toSorted((a, b) => a - b), [0, 5, 25, 50, 75, 95, 100]];
  return {
    measure: inUnit("Error", entity),
    table: [["Percentile", levels], ["Error", levels.map((level) => sorted[Math.round((level / 100) * (x.length - 1))])]],
    traces: [{ type: "histogram", x, nbinsx: 50, marker: { color: "#6f9fd8" }, hovertemplate: `%{x}: %{y} ${data.noun}s<extra></extra>` }],
    bargap: 0.08,
    hovermode: "x",
    xaxis: axis(inUnit("Error", entity), { exponentformat: "none" }),
    yaxis: axis(STEPS),
    shapes: [upright(0)],
  };
}

// When the clocks go back, the two passes of the repeated hour share a cell, which shows their mean.
function dayMap(name, values, entity, colors) {
  const [first, last] = [values.findIndex((value) => value !== null), values.findLastIndex((value) => value !== null)];
  const stamps = data.stamps.slice(first, last + 1);
  const days = [...new Set(stamps.map((stamp) => stamp.slice(0, 10)))];
  const column = new Map(days.map((day, i) => [day, i]));
  const z = range(24 * PER_HOUR).map(() => days.map(() => null));
  stamps.forEach((stamp, i) => {
    const minute = 60 * stamp.slice(11, 13) + Number(stamp.slice(14, 16));
    const [cells, day] = [z[minute / data.minutes], column.get(stamp.slice(0, 10))];
    const both = known([cells[day], values[first + i]]);
    if (both.length) cells[day] = (both[0] + both.at(-1)) / 2;
  });
  const colorbar = { thickness: 10, outlinewidth: 0, exponentformat: "none", separatethousands: true, title: { text: plain(entities.units[entity]) } };
  const hovertemplate = `%{x}, %{text}<br>%{z:${loadFormat(values)}}<extra></extra>`;
  const clockTime = (step) => new Date(step * data.minutes * 60000).toISOString().slice(11, 16);
  const text = z.map((cells, step) => cells.map(() => clockTime(step)));
  const spacing = days.length === 1 ? { x0: days[0], dx: DAY_LENGTH } : { x: days };
  return {
    traces: [{ type: "heatmap", ...spacing, y0: 0, dy: 1 / PER_HOUR, z, text, colorbar, hovertemplate, hoverongaps: false, ...colors }],
    measure: inUnit(name, entity),
    table: stepTable([[name, values.slice(first, last + 1)]], first),
    hovermode: "closest",
    xaxis: { ...dayAxis("", days), showgrid: false },
    yaxis: axis("Local hour", { dtick: 6, showgrid: false, zeroline: false }),
  };
}

function loadMap(entity) {
  const loads = row(data.steps.load, entity);
  if (!known(loads).length) return "There is no usable load in this period.";
  return dayMap("Load", loads, entity, { colorscale: [[0, "#e8f0fa"], [0.5, "#6f9fd8"], [1, "#123a6b"]] });
}

function errorMap(entity) {
  const errors = row(data.steps.error, entity);
  const sizes = known(errors).map(Math.abs).sort((a, b) => a - b);
  if (!sizes.length) return UNSCORED;
  // The largest 1% saturate, so that one bad hour doesn't wash out the rest.
  const most = sizes[Math.floor(0.99 * sizes.length)] || 1;
  return dayMap("Error", errors, entity, { colorscale: DIVERGING, zmin: -most, zmax: most });
}

function correlationChart() {
  if (!data.correlation) return "This needs a day of scored hours for at least two entities.";
  const { names, matrix } = data.correlation;
  const places = range(names.length);
  const ticks = { tickvals: places, ticktext: names.map((name) => plain(clipped(name, narrow() ? 12 : 24))), showgrid: false, zeroline: false };
  if (narrow() && names.length > 12) ticks.tickfont = { size: 8 };
  return {
    traces: [{
      type: "heatmap",
      z: places.map((i) => row(matrix, i)),
      customdata: names.map((one) => names.map((other) => `${plain(one)}<br>${plain(other)}`)),
      hovertemplate: "%{customdata}<br>%{z:.2f}<extra></extra>",
      texttemplate: names.length <= (narrow() ? 5 : 12) ? "%{z:.2f}" : "",
      textfont: { size: 12 },
      hoverongaps: false,
      colorscale: DIVERGING, zmin: -1, zmax: 1, xgap: 1, ygap: 1,
      colorbar: { thickness: 10, outlinewidth: 0 },
    }],
    measure: "Correlation of errors",
    table: [["Entity", names], ...names.map((name, i) => [name, row(matrix, i)])],
    height: Math.min(160 + 28 * names.length, narrow() ? 380 : 600),
    hovermode: "closest",
    xaxis: ticks,
    yaxis: { ...ticks, autorange: "reversed" },
  };
}
