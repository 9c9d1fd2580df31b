-- Dated loads. `wanted` numbers each pool's entities, and has the wait from a step's start until its load is usually known.
-- It lists aliases too. Of two rows from one pull, that under the entity's own name ranks higher.
WITH stored AS NOT MATERIALIZED (
    SELECT
        pool,
        number AS entity,
        CASE WHEN partial THEN 'partial' WHEN minutes > $minutes THEN 'coarse' ELSE 'load' END AS variable,
        epoch_us(timestamp) AS start,
        load AS value,
        $always::BIGINT AS issued,
        greatest(
            least(start + (minutes - $minutes) * 60_000_000::BIGINT + wait, if(early, epoch_us(known_at), NULL)),
            if(late AND NOT ({relearned}), epoch_us(known_at), NULL)
        ) AS known,
        2 * pull_id + is_own AS rank,
        minutes,
        (start - epoch_us($since::TIMESTAMPTZ)) // 3_600_000_000 AS hour
    FROM loads JOIN wanted USING (entity)
    WHERE timestamp >= $since AND timestamp < $until AND load IS NOT NULL AND pull_id <= $last_id
)
SELECT * EXCLUDE (minutes, hour) FROM stored WHERE minutes = $minutes
UNION ALL
-- A row from before the resolution was refined stands for each of its steps, in hours that have no finer one.
-- Looking for those takes memory for every row, so it is done only where there can be any.
SELECT * EXCLUDE (minutes, hour) REPLACE (start + 60_000_000::BIGINT * unnest(range(0, minutes, $minutes)) AS start)
FROM stored AS coarse
WHERE {was_coarser} AND minutes > $minutes AND NOT EXISTS (
    FROM stored AS finer
    WHERE (finer.pool, finer.entity, finer.hour) = (coarse.pool, coarse.entity, coarse.hour)
        AND finer.minutes >= $minutes AND finer.minutes < coarse.minutes
)
