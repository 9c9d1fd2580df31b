SELECT
    entity, model, lead,
    100 * avg(if(load > 0, abs(mean - load) / load, NULL)) AS mape,
    avg(abs(mean - load)) AS mae,
    100 * avg((load BETWEEN quantiles[list_position(levels, 0.05::DOUBLE)]
        AND quantiles[list_position(levels, 0.95::DOUBLE)])::INTEGER) AS coverage
FROM report_hours SEMI JOIN report_detailed USING (entity)
GROUP BY ALL;
