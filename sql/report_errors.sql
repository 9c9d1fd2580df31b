-- The main model's newest scored forecast of each hour. A sum that lacks a member's load has only the others' error.
SELECT
    entity, timestamp,
    arg_max_null(if(is_whole, load, NULL), origin) AS load, arg_max(mean - load, origin) AS error
FROM report_hours
WHERE is_main
GROUP BY entity, timestamp;
