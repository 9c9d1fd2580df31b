-- Every model's scores for the latest origin of the past days that has any.
SELECT origin, entity, model, hours, mape, mae, bias, crps, coverage90
FROM daily_metrics
WHERE origin >= $since AND origin < $origin
QUALIFY origin = max(origin) OVER ();
