-- An update's error beside that of the main forecast of its day, on the steps that both have.
WITH main AS (
    SELECT entity, timestamp, day, mean
    FROM cycle_forecasts JOIN (SELECT run_id, origin, day FROM provenance) USING (run_id, origin)
    WHERE is_main AND cycle = 'main' AND minutes = $minutes AND origin >= $since::TIMESTAMPTZ - INTERVAL 1 DAY
)
SELECT
    entity, count(*) * $minutes / 60 AS hours,
    avg(abs(own.mean - load)) AS mae, avg(abs(main.mean - load)) AS main_mae
FROM report_whole_origins AS own
JOIN (SELECT origin, day FROM provenance WHERE is_current AND cycle = $cycle) USING (origin)
JOIN main USING (entity, timestamp, day)
WHERE is_main AND is_whole
GROUP BY entity;
