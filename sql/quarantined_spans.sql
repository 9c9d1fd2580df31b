-- Runs of consecutive quarantined steps with one reason, the newest first.
SELECT
    entity, min(timestamp) AS first_hour, max(timestamp) AS last_hour, whole_hours(sum(minutes)) AS hours, reason,
    min(load) AS lowest, max(load) AS highest
FROM (
    SELECT
        *, epoch(timestamp) - 60 * minutes * row_number() OVER (PARTITION BY entity, reason ORDER BY timestamp) AS span
    FROM {loads}
    WHERE minutes = $minutes AND timestamp BETWEEN $since AND $until
)
GROUP BY entity, reason, span
ORDER BY last_hour DESC, entity;
