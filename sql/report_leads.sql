-- A lead that only a clock change brings has too few hours to stand beside the others.
SELECT
    entity, model, lead,
    100 * avg(if(load > 0, abs(mean - load) / load, NULL)) AS mape,
    avg(abs(mean - load)) AS mae,
    100 * avg(is_inside90(load, quantiles, levels)) AS coverage
FROM report_whole_origins
GROUP BY entity, model, lead
QUALIFY 10 * count(*) >= max(count(*)) OVER (PARTITION BY entity, model);
