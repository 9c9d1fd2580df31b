SELECT entity, max(timestamp) AS timestamp
FROM usable_loads
WHERE list_contains($entities::VARCHAR[], entity) AND minutes = $minutes AND timestamp < $origin
GROUP BY entity;
