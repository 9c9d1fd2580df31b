-- How far `incoming` lies from the $others' loads, for entities that they have loads of and its $source has none.
WITH said AS MATERIALIZED (
    SELECT timestamp, entity, source, reading[1] AS load FROM ({offers}) WHERE reading[1] IS NOT NULL
)
SELECT
    entity,
    said.source AS other,
    count(i.load) AS steps,
    quantile_cont(abs(i.load - said.load), $quantile) / median(abs(said.load)) FILTER (i.load IS NOT NULL) AS gap
FROM said LEFT JOIN incoming AS i USING (timestamp, entity)
WHERE list_contains($others, said.source)
    AND entity IN (SELECT entity FROM incoming)
    AND entity NOT IN (SELECT entity FROM said WHERE source = $source)
GROUP BY entity, said.source
-- The feed with most in common decides.
QUALIFY row_number() OVER (PARTITION BY entity ORDER BY steps DESC, other) = 1
ORDER BY entity
