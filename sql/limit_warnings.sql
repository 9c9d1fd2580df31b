-- How the warnings of each limit fared, counted in local days. A day that two origins forecast counts for each.
WITH step AS (
    FROM cycle_forecasts
    JOIN actual_loads($since::TIMESTAMPTZ, $until::TIMESTAMPTZ, $cycle, false) USING (origin, timestamp, entity)
    WHERE is_main AND cycle = $cycle AND warn_at IS NOT NULL
),
side AS (
    SELECT *, 'above' AS side, day_chance_above AS chance, load > limit_above AS is_beyond FROM step
    UNION ALL
    SELECT *, 'below', day_chance_below, load < limit_below FROM step
),
day AS (
    SELECT entity, side, bool_or(chance >= warn_at) AS was_warned, bool_or(is_beyond) AS was_passed
    FROM side
    WHERE chance IS NOT NULL AND is_beyond IS NOT NULL
    GROUP BY entity, side, origin, timezone(timezone, timestamp)::DATE
)
SELECT
    entity, side, count(*) AS days,
    count(*) FILTER (was_warned AND was_passed) AS hits,
    count(*) FILTER (NOT was_warned AND was_passed) AS misses,
    count(*) FILTER (was_warned AND NOT was_passed) AS false_alarms
FROM day
GROUP BY entity, side
ORDER BY misses DESC, entity, side;
