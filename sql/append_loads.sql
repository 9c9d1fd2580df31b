-- Appends the rows of `incoming` that say something new. Rows stored under one of the `stated_aliases` count too.
INSERT INTO loads
WITH stored AS (
    SELECT timestamp, coalesce(a.entity, l.entity) AS entity, arg_max((load, partial), pull_id) AS reading
    FROM loads AS l LEFT JOIN stated_aliases AS a ON a.alias = l.entity
    WHERE timestamp BETWEEN $first AND $last AND minutes = $minutes
    GROUP BY ALL
),
news AS (
    SELECT
        i.timestamp, i.entity::VARCHAR AS entity, i.load, i.partial, i.usually_known_at, i.early,
        coalesce(i.usually_known_at <= $watermark AND (({looked_at}) OR reading[1] IS NOT NULL), false)
            AS late
    FROM incoming AS i LEFT JOIN stored AS s ON s.timestamp = i.timestamp AND s.entity = i.entity::VARCHAR
    WHERE s.timestamp IS NULL OR ({replaces})
)
SELECT timestamp, entity, load, partial, if(late, $next_origin, usually_known_at), late, $pull_id, $minutes, early
FROM news
-- In order of time, a daily run reads only the table's end.
ORDER BY timestamp;
