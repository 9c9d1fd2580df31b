SELECT entity, max(timestamp) AS timestamp
FROM usable_loads
WHERE entity IN (SELECT unnest($entities::VARCHAR[])) AND minutes = $minutes AND timestamp < $origin
GROUP BY entity;
