-- By entity: how the pull under way has changed whole readings that a run has seen, and that {doubted} doesn't list.
WITH new AS MATERIALIZED (
    SELECT timestamp, entity, load FROM loads
    WHERE pull_id = $pull_id AND timestamp BETWEEN $first AND $last AND timestamp < (SELECT max(last_origin) FROM runs)
),
old AS (
    SELECT timestamp, coalesce(a.entity, l.entity) AS entity, arg_max(load, pull_id) AS was
    FROM loads AS l LEFT JOIN stated_aliases AS a ON a.alias = l.entity
    WHERE pull_id < $pull_id AND timestamp BETWEEN $first AND $last AND minutes = $minutes AND NOT partial
    GROUP BY ALL
),
changed AS (
    -- Against the mean, since a net load near zero changes by many times its size with any revision.
    SELECT *, abs(load - was) / nullif(avg(abs(was)) OVER (PARTITION BY entity), 0) AS change
    FROM new JOIN old USING (timestamp, entity) ANTI JOIN ({doubted}) USING (timestamp, entity)
    WHERE load <> was
)
SELECT
    entity, min(timestamp) AS first, max(timestamp) AS last, count(*) * $minutes / 60 AS hours,
    coalesce(median(change), 0) AS change, avg(was) AS was, avg(load) AS now,
    count(*) FILTER (timestamp < $corrected_from) * $minutes / 60 AS unannounced_hours
FROM changed
GROUP BY entity
HAVING hours >= $least_hours
ORDER BY change DESC, entity
