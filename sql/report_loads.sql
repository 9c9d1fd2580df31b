-- Usable loads, with the latest forecast's total and groups in the steps when all their members have one.
WITH single AS MATERIALIZED (
    SELECT entity, timestamp, load FROM usable_loads WHERE minutes = $minutes AND timestamp BETWEEN $since AND $until
),
membership AS (
    SELECT entity AS name, unnest(members) AS entity, len(members) AS size FROM issued_members WHERE origin = $origin
)
FROM single
UNION ALL
SELECT name, timestamp, fsum(load)
FROM single JOIN membership USING (entity)
GROUP BY name, timestamp, size
HAVING count(*) = size;
