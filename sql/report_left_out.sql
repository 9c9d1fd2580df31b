-- The entities beyond the first $most: flagged ones and those with a limit at risk come first, and then the largest.
SELECT entity
FROM cycle_forecasts
WHERE is_main AND origin = $origin AND cycle = $cycle AND NOT list_contains($sums::VARCHAR[], entity)
GROUP BY entity
ORDER BY
    bool_or(quality <> 'ok' OR coalesce(greatest(day_chance_above, day_chance_below), 0) >= 0.01) DESC,
    avg(abs(mean)) DESC, entity
OFFSET $most;
