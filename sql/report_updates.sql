-- The updates issued later on the day of that origin.
SELECT cycle, origin, levels
FROM provenance
WHERE is_current AND cycle <> 'main' AND minutes = $minutes AND origin > $origin
    AND timezone(timezone, origin)::DATE = timezone(timezone, $origin::TIMESTAMPTZ)::DATE
ORDER BY origin;
