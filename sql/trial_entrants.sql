-- A trial's forecasts as ours, and the issued ones as their rival. They are paired by day, since the origin may differ.
WITH issued AS NOT MATERIALIZED (
    FROM cycle_forecasts WHERE origin BETWEEN $since::TIMESTAMPTZ AND $until::TIMESTAMPTZ AND cycle = $cycle AND is_main
),
origins AS (
    SELECT origin, day FROM provenance
    WHERE is_current AND origin BETWEEN $since::TIMESTAMPTZ AND $until::TIMESTAMPTZ AND cycle = $cycle
),
tried AS (
    SELECT origins.origin, t.* EXCLUDE (origin) FROM trial_forecasts AS t
    JOIN origins ON day = timezone($timezone, t.origin)::DATE
),
-- A sum is scored on the load of the members that it was issued with.
other_sums AS (
    SELECT origins.origin, t.entity FROM trial_members AS t
    JOIN origins ON day = timezone($timezone, t.origin)::DATE
    LEFT JOIN cycle_members AS m ON (m.origin, m.entity, m.cycle) = (origins.origin, t.entity, $cycle)
    WHERE list_sort(t.members) IS DISTINCT FROM list_sort(m.members)
)
SELECT
    origin, timestamp, lead, entity, 'trial' AS model, true AS is_main, mean, quantiles::DOUBLE[] AS quantiles,
    $levels::DOUBLE[] AS levels, bid, short_cost, long_cost, $timezone AS timezone, $minutes AS minutes
FROM tried ANTI JOIN other_sums USING (origin, entity)
UNION ALL BY NAME
SELECT * REPLACE ('issued' AS model, false AS is_main) FROM issued
