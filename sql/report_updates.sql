-- The updates that were issued on the day of that origin, or the day before.
SELECT cycle, max(origin) AS origin
FROM provenance
WHERE is_current AND cycle <> 'main' AND minutes = $minutes
    AND timezone(timezone, $origin::TIMESTAMPTZ)::DATE - day IN (0, 1)
GROUP BY cycle
ORDER BY cycle;
