-- Appends the rows of `incoming` that say something new to {table}: weather, inputs or outside_forecasts.
INSERT INTO {table}
WITH stored AS (
    SELECT timestamp, entity, variable, issued_at, arg_max(value, pull_id) AS value
    FROM {table}
    WHERE timestamp BETWEEN $first AND $last
        AND (issued_at IS NULL OR pull_id NOT IN (SELECT unnest($of_others::INTEGER[])))
    GROUP BY ALL
),
news AS (
    SELECT
        i.*,
        coalesce(
            if(i.issued_at IS NULL, i.timestamp < $watermark_reach, i.usually_known_at <= $watermark)
            AND (({looked_at}) OR s.value IS NOT NULL),
            false
        ) AS late
    FROM incoming AS i
    LEFT JOIN stored AS s
        ON s.timestamp = i.timestamp AND s.entity = i.entity::VARCHAR AND s.variable = i.variable::VARCHAR
        AND s.issued_at IS NOT DISTINCT FROM i.issued_at
    WHERE s.value IS NULL OR (i.value <> s.value AND NOT ({unsure}))
)
SELECT timestamp, entity, variable, value, issued_at, if(late, $next_origin, usually_known_at), late, $pull_id
FROM news
ORDER BY timestamp;
