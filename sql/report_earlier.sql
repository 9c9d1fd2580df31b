-- The main model's newest earlier forecast of each step from $since until the latest forecast begins.
SELECT
    entity, timestamp,
    arg_max(mean, origin) AS mean,
    arg_max(quantile_at(quantiles, levels, 0.05), origin) AS low,
    arg_max(quantile_at(quantiles, levels, 0.95), origin) AS high
FROM cycle_forecasts
WHERE is_main AND cycle = $cycle AND minutes = $minutes AND origin >= $since::TIMESTAMPTZ - longest_horizon()
    AND timestamp >= $since AND timestamp < $until
GROUP BY entity, timestamp;
