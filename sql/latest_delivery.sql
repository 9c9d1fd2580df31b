SELECT * EXCLUDE (delivery_id, made_at)
FROM deliveries
WHERE run_id = $run_id AND origin = $origin AND name = $name AND (settings = $settings OR error IS NOT NULL)
ORDER BY settings = $settings DESC, delivery_id DESC
LIMIT 1;
