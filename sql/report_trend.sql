-- Scores for each run of $days days, counted back from the latest.
SELECT
    entity, model,
    round((epoch($origin::TIMESTAMPTZ) - epoch(origin)) / 86400)::INTEGER // $days AS runs_back,
    weighted_avg(mape, hours - hours_left_out_of_mape) AS mape,
    weighted_avg(mae, hours) AS mae,
    100 * weighted_avg(coverage90, hours) AS coverage
FROM report_days SEMI JOIN report_detailed USING (entity)
GROUP BY ALL;
