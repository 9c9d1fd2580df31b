-- Usable loads, with the latest forecast's total and groups in the steps when all their members have one.
WITH membership AS (
    SELECT entity AS name, unnest(members) AS entity, len(members) AS size
    FROM cycle_members
    WHERE origin = $origin AND cycle = $cycle
)
FROM report_readings
UNION ALL
SELECT name, timestamp, fsum(load)
FROM report_readings JOIN membership USING (entity)
GROUP BY name, timestamp, size
HAVING count(*) = size;
