-- Appends a cycle's daily scores that have changed. A forecast left with no load to score gets a row of zero hours.
INSERT INTO metrics BY NAME
WITH fresh AS (
    SELECT * EXCLUDE (lead, is_reference, steps) FROM measures($since::TIMESTAMPTZ, $until::TIMESTAMPTZ, true, false, false, $cycle)
),
stored AS (FROM cycle_metrics WHERE cycle = $cycle AND origin BETWEEN $since AND $until)
SELECT $run_id AS run_id, $cycle AS cycle, f.*
FROM fresh AS f LEFT JOIN stored AS s USING (model, entity, origin)
-- Sums taken in another order differ in their last digits.
WHERE s.hours IS DISTINCT FROM f.hours OR abs(s.mae - f.mae) + abs(s.crps - f.crps) > 1e-9 * f.mae
    OR abs(coalesce(s.cost, 0) - coalesce(f.cost, 0)) > 1e-9 * abs(coalesce(f.cost, 0))
UNION ALL BY NAME
SELECT $run_id AS run_id, $cycle AS cycle, model, entity, origin, 0 AS hours
FROM stored ANTI JOIN fresh USING (model, entity, origin);
