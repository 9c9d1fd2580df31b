-- The main model's newest forecast of each step from $since, with its explanation.
SELECT
    entity, timestamp, origin, mean, adjustment,
    quantile_at(quantiles, levels, 0.05) AS low, quantile_at(quantiles, levels, 0.95) AS high,
    level_part, calendar_part, weather_part, surprise_part, further_parts
FROM cycle_forecasts
WHERE is_main AND cycle = $cycle AND minutes = $minutes
    AND origin BETWEEN $since::TIMESTAMPTZ - longest_horizon() AND $origin
    AND timestamp >= $since AND entity IN (SELECT unnest($entities::VARCHAR[]))
QUALIFY origin = max(origin) OVER (PARTITION BY entity, timestamp);
