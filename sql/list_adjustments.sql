-- Each adjustment, with the errors of the main forecasts that it changed: as published, and the model's own.
SELECT a.*, whole_hours(minutes) AS hours_scored, mae, model_mae
FROM adjustments AS a
LEFT JOIN (
    SELECT id, sum(minutes) AS minutes, avg(error) AS mae, avg(model_error) AS model_mae
    FROM adjusted_steps($since::TIMESTAMPTZ - longest_horizon(), $until) AS s
    JOIN adjustments AS a
        ON s.entity IN (a.entity, a.onto) AND timestamp >= "start" AND timestamp < coalesce("end", 'infinity')
        AND origin >= known_at AND origin < coalesce(withdrawn_at, 'infinity')
    WHERE is_adjusted
    GROUP BY id
) USING (id)
ORDER BY id;
