-- How far `incoming` lies from the $others' loads, for entities that they have loads of and its $source has none.
WITH said AS MATERIALIZED (
    SELECT timestamp, entity, source, reading[1] AS load FROM ({offers}) WHERE reading[1] IS NOT NULL
), paired AS (
    SELECT
        entity, said.source AS other, said.load AS theirs, i.load AS ours,
        -- A zero or a quarantined load says nothing of what its feed measures.
        said.load <> 0 AND q.reason IS NULL AS is_sound
    FROM said
    LEFT JOIN incoming AS i USING (timestamp, entity)
    LEFT JOIN (FROM quarantine WHERE minutes = $minutes) AS q USING (timestamp, entity)
    WHERE list_contains($others, said.source)
        AND entity IN (SELECT entity FROM incoming)
        AND entity NOT IN (SELECT entity FROM said WHERE source = $source)
)
SELECT
    entity,
    other,
    count(*) FILTER (ours <> 0) AS steps,
    count(*) FILTER (ours <> 0 AND is_sound) AS sound_steps,
    quantile_cont(abs(ours - theirs), $quantile) FILTER (ours <> 0 AND is_sound)
        / median(abs(theirs)) FILTER (ours <> 0 AND is_sound) AS gap
FROM paired
GROUP BY entity, other
-- The feed with most in common decides.
QUALIFY row_number() OVER (PARTITION BY entity ORDER BY sound_steps DESC, steps DESC, other) = 1
ORDER BY entity
