// Why the opened day's forecast missed: the means that `multiaplf review` gives, and that command.

const isWholeDay = ({ first, until }) => [first, until].every((step) => startOf(step).endsWith("T00:00")) && dayOf(first) === dayOf(until - 1);

function reviewCommand(entity, { day }) {
  return element("code", {}, `${data.reviewCommand} --day ${day} --entity='${entities.names[entity].replaceAll("'", "'\\''")}'`);
}

function reviewTiles(entity, { miss, weather, adjustments }) {
  const signed = (value) => (value ? `${value > 0 ? "+" : ""}${amount(value, entity)}` : "0");
  const rest = miss - adjustments;
  const parts = weather === null
    ? [["Adjustments", signed(adjustments), "on average"], ["Weather and model", signed(rest), "not told apart here"]]
    : [["Weather", signed(weather), weather ? "from its forecast's error" : "no error of its forecast is known"], ["Adjustments", signed(adjustments), "on average"], ["Model", signed(rest - weather), "the rest"]];
  return element("dl", { className: "tiles" }, ...[["Mean miss", signed(miss), miss ? `too ${miss > 0 ? "high" : "low"}` : ""], ...parts].map(tile));
}

// Adjustments that cancel out in the mean may still have cut the error, or raised it.
function verdict(entity, { mae, mae_before }, { adjustments }) {
  if (mae === mae_before) return [];
  const isAbove = isSum(entity) || Object.values(data.parents).includes(entity);
  const own = adjustments.filter((each) => isAbove || each.entity === entities.names[entity]);
  const words = `The adjustments ${mae < mae_before ? "cut" : "raised"} the mean absolute error from ${amount(mae_before, entity)} to ${amount(mae, entity)}.`;
  return [element("p", { className: "verdict" }, words), bulleted(own.map(({ words }) => words))];
}

function reviewOf(entity, span, place) {
  const title = isWholeDay(span) ? "Why it missed" : `Why the forecast missed from ${stepLabel(span.first)}, over ${(span.until - span.first) / PER_HOUR} hours`;
  const withCommand = (words) => element("p", { className: "note" }, words, reviewCommand(entity, span));
  if (entity >= entities.detailed) return [element("h3", {}, title), withCommand("For the split into weather, adjustments and model: ")];
  const means = Object.fromEntries(Object.entries(rows(data.reviews.means, entity)).map(([name, values]) => [name, values[place]]));
  if (means.miss === null) return [];
  return [element("h3", {}, title), reviewTiles(entity, means), ...verdict(entity, means, span), withCommand(means.weather === null ? "To tell them apart: " : "Step by step: ")];
}

// With a horizon in hours, a review starts at its origin, so two of them share a calendar day.
function showReviews(entity, steps) {
  const spans = data.reviews?.spans ?? [];
  const touching = spans.filter(({ first, until }) => first <= steps.at(-1) && until > steps[0]);
  const shown = touching.flatMap((span) => reviewOf(entity, span, spans.indexOf(span)));
  const note = element("p", { className: "note" }, "A review covers the hours from an origin, not the calendar day above.");
  byId("reviews").replaceChildren(...shown, ...(shown.length && !touching.every(isWholeDay) ? [note] : []));
}
