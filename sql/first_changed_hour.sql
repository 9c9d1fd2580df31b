-- The earliest hour whose usable load may differ from what the main runs before this one saw.
WITH this AS (FROM runs WHERE run_id = $run_id),
earlier AS (
    SELECT max(last_origin) AS origin, max(last_pull_id) AS pull_id, max(last_ruling_id) AS ruling_id
    FROM main_runs WHERE run_id < $run_id
)
SELECT min(hour) FROM (
    SELECT min(timestamp) AS hour FROM loads
    WHERE known_at > (SELECT origin FROM earlier) AND known_at <= (SELECT last_origin FROM this)
    UNION ALL
    SELECT min(first_added) FROM pulls WHERE target = 'loads' AND pull_id > (SELECT pull_id FROM earlier)
    UNION ALL
    SELECT min(first_hour) FROM rulings WHERE ruling_id > (SELECT ruling_id FROM earlier)
    UNION ALL
    SELECT min(timestamp) FROM verdicts SEMI JOIN main_runs USING (run_id)
    WHERE known_at BETWEEN (SELECT first_origin FROM this) AND (SELECT last_origin FROM this)
);
