-- Whether a forecast is held back, and not sent since. It keeps the hold of a version that a restore has undone.
WITH versions AS (FROM all_issues WHERE cycle = $cycle AND day = $day AND kind = 'live' AND run_id <= $run_id),
stood_for AS (FROM versions WHERE run_id > ALL (SELECT run_id FROM versions WHERE run_id < $run_id AND NOT is_undone))
SELECT max(run_id) > (SELECT coalesce(max(run_id), 0) FROM deliveries SEMI JOIN stood_for USING (run_id, origin))
FROM holds SEMI JOIN stood_for USING (run_id, origin);
