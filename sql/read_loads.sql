-- Dated loads. `wanted` numbers each entity, and has the wait from an hour's start until its load is usually known.
SELECT
    number AS entity,
    partial,
    epoch_us(timestamp) AS start,
    load AS value,
    greatest(epoch_us(timestamp) + wait, if(late AND NOT ({relearned}), epoch_us(known_at), NULL)) AS known,
    pull_id AS rank
FROM loads JOIN wanted USING (entity)
WHERE timestamp >= $since AND timestamp < $until AND load IS NOT NULL AND pull_id <= $last_id
