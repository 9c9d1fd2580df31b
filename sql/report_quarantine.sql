-- Runs of consecutive quarantined hours with one reason, the newest first.
SELECT entity, reason, min(timestamp) AS first_hour, max(timestamp) AS last_hour, count(*) AS hours
FROM (
    SELECT *, epoch(timestamp) - 3600 * row_number() OVER (PARTITION BY entity, reason ORDER BY timestamp) AS span
    FROM quarantine
    WHERE timestamp BETWEEN $since AND $until
)
GROUP BY entity, reason, span
ORDER BY last_hour DESC, entity;
