-- Each entity's first and last load since a moment, and the pulls that brought its name and that last load.
WITH by_name AS (
    SELECT entity, min(timestamp) AS first, max(timestamp) AS last
    FROM loads
    WHERE timestamp >= $since AND load IS NOT NULL
    GROUP BY entity
),
last_loads AS (
    SELECT entity, first, last, min(pull_id) AS last_pull
    FROM by_name JOIN loads USING (entity)
    WHERE timestamp = last AND timestamp >= $since AND load IS NOT NULL
    GROUP BY ALL
)
SELECT
    coalesce(a.entity, l.entity) AS entity,
    min(first) AS first, max(last) AS last, min(first_pull) AS first_pull, arg_max(last_pull, last) AS last_pull
FROM last_loads AS l
JOIN (SELECT unnest(entities) AS entity, pull_id AS first_pull FROM pulls WHERE target = 'loads') USING (entity)
LEFT JOIN stated_aliases AS a ON a.alias = l.entity
GROUP BY ALL
