-- The adjustments up to one entry, for the engine. What a relearn took in counts as always known, if it bears on the
-- hours relearned.
WITH entry AS (FROM ledger WHERE entry_id <= $last_id),
relearn AS (FROM relearns WHERE list_contains($relearned::TIMESTAMPTZ[], made_at)),
adjustment AS (
    SELECT DISTINCT adjustment_id, entity, "start", "end", action, amount, is_override, onto FROM entry WHERE action <> 'withdraw'
),
dated AS (
    SELECT
        adjustment_id, e.action = 'withdraw' AS is_withdrawal,
        if(r.origin IS NULL, epoch_us(e.known_at), $always) AS known
    FROM entry AS e
    JOIN adjustment AS a USING (adjustment_id)
    LEFT JOIN relearn AS r
        ON e.entry_id <= r.last_entry_id AND coalesce(a."end" > r.since, true)
        AND is_at_hand(e.made_at, e.known_at, r.origin)
)
SELECT
    coalesce(s.entity, a.entity) AS entity,
    epoch_us("start") AS "start",
    coalesce(epoch_us("end"), $never) AS "end",
    action AS operation, amount, is_override, known, withdrawn, coalesce(taker.entity, onto) AS onto
FROM adjustment AS a
JOIN (
    SELECT
        adjustment_id,
        min(known) FILTER (NOT is_withdrawal) AS known,
        coalesce(min(known) FILTER (is_withdrawal), $never) AS withdrawn
    FROM dated
    GROUP BY adjustment_id
) USING (adjustment_id)
LEFT JOIN standing_aliases AS s ON s.alias = a.entity
LEFT JOIN standing_aliases AS taker ON taker.alias = onto
ORDER BY adjustment_id;
