-- The main model's scores for each entity and sum: lately, and in the weeks before that.
WITH scored AS (
    SELECT origin, model, entity, hours, hours - hours_left_out_of_mape AS mape_hours, mape, mae, coverage90,
        mean_abs_load
    FROM daily_metrics
    WHERE origin >= $usual_since AND origin < $origin AND model IN ($model, baseline())
),
paired AS (
    SELECT own.*, naive.mae AS naive_mae, origin >= $recent_since AS is_recent
    FROM scored AS own JOIN scored AS naive USING (origin, entity)
    WHERE own.model = $model AND naive.model = baseline()
)
SELECT
    entity,
    count(*) FILTER (is_recent) AS days,
    weighted_avg(if(is_recent, mape, NULL), mape_hours) AS mape,
    weighted_avg(if(is_recent, mae, NULL), hours) AS mae,
    weighted_avg(if(is_recent, mean_abs_load, NULL), hours) AS mean_abs_load,
    weighted_avg(if(is_recent, naive_mae, NULL), hours) AS naive_mae,
    weighted_avg(if(is_recent, coverage90, NULL), hours) AS coverage90,
    count(*) FILTER (NOT is_recent) AS usual_days,
    weighted_avg(if(NOT is_recent, mae, NULL), hours) AS usual_mae,
    weighted_avg(if(NOT is_recent, naive_mae, NULL), hours) AS usual_naive_mae
FROM paired
GROUP BY entity
HAVING days > 0
ORDER BY entity;
