-- The span that `multiaplf review` covers of each forecast: its first local day, or the 24 hours from its origin.
WITH horizon AS (
    SELECT origin, run_id, min(timestamp) AS first_step, max(timestamp) + to_minutes($minutes) AS reach
    FROM cycle_forecasts
    WHERE is_main AND cycle = $cycle AND minutes = $minutes AND origin BETWEEN $since AND $origin
    GROUP BY origin, run_id
),
span AS (
    SELECT
        origin, run_id, created_at, last_pull_id, first_step, reach, timezone(timezone, first_step)::DATE AS day,
        least(reach, if(
            first_step = origin,
            origin + INTERVAL 24 HOUR,
            timezone(timezone, (timezone(timezone, first_step)::DATE + 1)::TIMESTAMP)
        )) AS until
    FROM horizon JOIN provenance USING (origin, run_id)
),
hours AS (
    SELECT timestamp, max(pull_id) AS pull_id, max(known_at) AS known_at, count(issued_at) AS vintages
    FROM weather
    WHERE timestamp BETWEEN $since::TIMESTAMPTZ - INTERVAL 1 HOUR AND $origin::TIMESTAMPTZ + longest_horizon()
    GROUP BY timestamp
)
SELECT
    origin, run_id, day, first_step, until, created_at,
    coalesce(max(pull_id) FILTER (timestamp < until), 0) AS weather_pull_id,
    -- Otherwise the forecast had no weather, or the very observations that are stored now.
    coalesce(bool_or(vintages > 0 OR pull_id > last_pull_id OR known_at > origin), false) AS weather_may_differ
FROM span LEFT JOIN hours ON timestamp > origin - INTERVAL 1 HOUR AND timestamp < reach
GROUP BY origin, run_id, day, first_step, until, created_at
ORDER BY origin;
