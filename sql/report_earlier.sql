-- The main model's newest earlier forecast of each hour from $since until the latest forecast begins.
SELECT
    entity, timestamp,
    arg_max(mean, origin) AS mean,
    arg_max(quantiles[list_position(levels, 0.05::DOUBLE)], origin) AS low,
    arg_max(quantiles[list_position(levels, 0.95::DOUBLE)], origin) AS high
FROM issued_forecasts
WHERE is_main AND origin >= $since::TIMESTAMPTZ - INTERVAL 168 HOUR AND timestamp >= $since AND timestamp < $until
GROUP BY entity, timestamp;
