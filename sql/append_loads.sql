-- Appends the rows of `incoming` that say something new. An empty reading never replaces a value.
INSERT INTO loads
WITH stored AS (
    SELECT timestamp, entity, arg_max((load, partial), pull_id) AS reading
    FROM loads
    WHERE timestamp BETWEEN $first AND $last AND minutes = $minutes
    GROUP BY ALL
),
news AS (
    SELECT
        i.timestamp, i.entity::VARCHAR AS entity, i.load, i.partial, i.usually_known_at,
        coalesce(i.usually_known_at <= $watermark AND (({looked_at}) OR reading[1] IS NOT NULL), false)
            AS late
    FROM incoming AS i LEFT JOIN stored AS s ON s.timestamp = i.timestamp AND s.entity = i.entity::VARCHAR
    WHERE s.timestamp IS NULL OR (i.load IS NOT NULL AND (i.load, i.partial) IS DISTINCT FROM reading)
)
SELECT timestamp, entity, load, partial, if(late, $next_origin, usually_known_at), late, $pull_id, $minutes
FROM news
-- In order of time, a daily run reads only the table's end.
ORDER BY timestamp;
