-- How often the load fell below each quantile.
SELECT entity, model, level, 100 * avg((load < quantile)::INTEGER) AS below
FROM (
    SELECT entity, model, load, unnest(levels) AS level, unnest(quantiles) AS quantile
    FROM report_whole_origins
)
GROUP BY ALL;
