-- The main model's newest scored forecast of each hour.
SELECT entity, timestamp, arg_max(load, origin) AS load, arg_max(mean - load, origin) AS error
FROM report_hours
WHERE is_main AND is_whole
GROUP BY entity, timestamp;
