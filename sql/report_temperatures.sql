-- Each site's temperature as observed, and as forecast by the origin of the step's newest forecast.
SELECT
    entity AS site, timestamp,
    arg_max(value, pull_id) FILTER (issued_at IS NULL) AS observed,
    arg_max(value, (issued_at, pull_id)) FILTER (issued_at IS NOT NULL AND known_at <= origin) AS forecast
FROM weather
LEFT JOIN (SELECT timestamp, max(origin) AS origin FROM report_past GROUP BY timestamp) USING (timestamp)
WHERE variable = 'temperature' AND timestamp BETWEEN $since AND $until
GROUP BY entity, timestamp;
