-- Each entity's size over a review's span, by which its temperature counts in a sum's.
SELECT entity, origin, avg(abs(mean)) AS size
FROM cycle_forecasts JOIN report_spans USING (origin)
WHERE is_main AND cycle = $cycle AND origin BETWEEN $since AND $origin AND timestamp < until
GROUP BY entity, origin;
