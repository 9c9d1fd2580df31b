-- One version of the main model's forecast, with its 90% interval.
SELECT entity, timestamp, mean, quantiles[$low] AS low, quantiles[$high] AS high, quality
FROM forecasts
WHERE run_id = $run_id AND origin = $origin AND model = (SELECT model FROM runs WHERE run_id = $run_id)
ORDER BY rowid;
