-- Each of those entities' held loads since its last usable one, unless the user has ruled on some of them.
WITH judged AS MATERIALIZED (
    FROM judged_loads WHERE list_contains($entities::VARCHAR[], entity) AND minutes = $minutes
),
last_usable AS (
    SELECT entity, max(timestamp) AS until, list_avg(max_by(load, timestamp, 168 * 60 // $minutes)) AS usual
    FROM judged WHERE reason IS NULL GROUP BY entity
)
SELECT
    entity, min(timestamp) AS first, max(timestamp) AS last, arg_max(reason, timestamp) AS reason,
    median(load) AS level, usual
FROM judged JOIN last_usable USING (entity)
WHERE timestamp > until
GROUP BY entity, usual
HAVING NOT bool_or(reason = 'rejected') AND arg_max(reason, timestamp) IN ('dead', 'stuck', 'unit_jump')
ORDER BY entity;
