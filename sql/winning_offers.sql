-- For each step, the load of the highest merit, and of those the one from the last of the $sources.
WITH winning AS MATERIALIZED (
    SELECT timestamp, entity, arg_max(reading, (merit(reading[1], reading[2]), list_position($sources, source))) AS reading
    FROM ({offers})
    WHERE reading[1] IS NOT NULL AND list_contains($sources, source)
    GROUP BY timestamp, entity
)
SELECT timestamp, entity, reading[1] AS load, reading[2] AS partial FROM winning
UNION ALL
SELECT timestamp, entity, load, partial
FROM (SELECT * REPLACE (entity::VARCHAR AS entity) FROM incoming WHERE load IS NULL)
ANTI JOIN winning USING (timestamp, entity)
