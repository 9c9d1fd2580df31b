-- The last delivery of a cycle's day under one name, if a restore has undone the version before this run's.
WITH earlier AS (FROM all_issues WHERE cycle = $cycle AND day = $day AND kind = 'live' AND run_id < $run_id)
SELECT * EXCLUDE (delivery_id, made_at)
FROM deliveries SEMI JOIN earlier USING (run_id, origin)
WHERE name = $name AND rows > 0 AND (SELECT arg_max(is_undone, run_id) FROM earlier)
ORDER BY delivery_id DESC
LIMIT 1;
