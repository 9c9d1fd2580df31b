-- Days of a cycle last backfilled under one of these settings, about which nothing has been pulled, ruled or
-- adjusted since.
SELECT list(day)
FROM (
    SELECT day, origin, settings, last_pull_id, last_ruling_id, last_entry_id
    FROM issues JOIN runs USING (run_id)
    WHERE kind = 'backfill' AND cycle = $cycle
    QUALIFY run_id = max(run_id) OVER (PARTITION BY day)
) AS b
WHERE list_contains($settings::VARCHAR[], settings)
    AND NOT EXISTS (FROM pulls AS p WHERE p.pull_id > b.last_pull_id AND p.first_known_at <= b.origin)
    AND NOT EXISTS (FROM rulings AS u WHERE u.ruling_id > b.last_ruling_id AND u.known_at <= b.origin)
    AND NOT EXISTS (FROM ledger AS e WHERE e.entry_id > b.last_entry_id AND e.known_at <= b.origin);
