-- The main model's forecast from one origin. The bands are given as places in the list of quantiles.
SELECT
    entity, timestamp, mean,
    quantiles[$low] AS low, quantiles[$high] AS high,
    quantiles[$inner_low] AS inner_low, quantiles[$inner_high] AS inner_high,
    level_part, calendar_part, weather_part, surprise_part, further_parts, weights,
    gross, solar, wind, bid, adjustment, day_chance_above, day_chance_below, quality, weather
FROM cycle_forecasts
WHERE is_main AND origin = $origin AND cycle = $cycle;
