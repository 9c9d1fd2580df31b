-- Runs of consecutive quarantined hours with one reason.
SELECT
    entity, min(timestamp) AS first_hour, max(timestamp) AS last_hour, count(*) AS hours, reason,
    min(load) AS lowest, max(load) AS highest
FROM (
    SELECT *, epoch(timestamp) - 3600 * row_number() OVER (PARTITION BY entity, reason ORDER BY timestamp) AS span
    FROM quarantine
)
GROUP BY entity, reason, span
ORDER BY last_hour DESC, entity;
