-- Each scored step that a review covers, with what the ledger added to it.
SELECT entity, origin, timestamp, mean - load AS miss, coalesce(adjustment, 0) AS adjustments
FROM report_whole_origins
JOIN report_spans USING (origin)
LEFT JOIN (
    SELECT origin, timestamp, entity, adjustment FROM cycle_forecasts
    WHERE is_main AND cycle = $cycle AND origin BETWEEN $since AND $origin AND adjustment <> 0
) USING (origin, timestamp, entity)
WHERE is_main AND is_whole AND timestamp < until;
