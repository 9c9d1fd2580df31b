-- Dated rows of {table}: weather, inputs or outside_forecasts.
SELECT
    pool,
    number AS entity,
    variable || coalesce(if(issued_at IS NULL, NULL, mark), '') AS variable,
    epoch_us(timestamp) AS start,
    value,
    coalesce(epoch_us(issued_at), $always) AS issued,
    coalesce(epoch_us(if({relearned}, issued_at, known_at)), $always) AS known,
    2 * pull_id + is_own AS rank
FROM {table} JOIN wanted USING (entity)
LEFT JOIN (SELECT unnest($pull_ids::INTEGER[]) AS pull_id, unnest($marks::VARCHAR[]) AS mark) USING (pull_id)
WHERE timestamp >= $since AND timestamp < $until AND pull_id <= $last_id
