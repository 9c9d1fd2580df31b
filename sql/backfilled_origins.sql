-- Origins last backfilled under these settings, about which nothing has been pulled or ruled since.
SELECT list(origin)
FROM issues AS i JOIN runs AS r USING (run_id)
WHERE kind = 'backfill' AND settings = $settings
    AND NOT EXISTS (
        FROM issues AS later
        WHERE later.kind = 'backfill' AND later.run_id > i.run_id
            AND later.origin BETWEEN i.origin - INTERVAL 12 HOUR AND i.origin + INTERVAL 12 HOUR
    )
    AND NOT EXISTS (FROM pulls AS p WHERE p.pull_id > r.last_pull_id AND p.first_known_at <= i.origin)
    AND NOT EXISTS (FROM rulings AS u WHERE u.ruling_id > r.last_ruling_id AND u.known_at <= i.origin);
