-- Each model's daily scores combined over the period. Skill counts the days on which both models had the same hours.
SELECT
    entity, own.model,
    min(origin) AS first_origin,
    sum(own.hours)::DOUBLE AS hours,
    sum(own.hours_left_out_of_mape)::DOUBLE AS left_out,
    sum(own.hours_on_observed_weather)::DOUBLE AS observed,
    weighted_avg(own.mape, own.hours - own.hours_left_out_of_mape) AS mape,
    weighted_avg(own.mae, own.hours) AS mae,
    sqrt(weighted_avg(own.rmse * own.rmse, own.hours)) AS rmse,
    weighted_avg(own.bias, own.hours) AS bias,
    weighted_avg(own.crps, own.hours) AS crps,
    100 * weighted_avg(own.coverage90, own.hours) AS coverage,
    100 * (1 - sum(own.mae * naive.hours) / nullif(sum(naive.mae * naive.hours), 0)) AS skill
FROM report_days AS own
LEFT JOIN (SELECT origin, entity, hours, mae FROM report_days WHERE model = baseline()) AS naive
    USING (origin, entity, hours)
GROUP BY entity, own.model;
