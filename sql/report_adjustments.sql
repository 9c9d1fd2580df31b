-- The adjustments that stood when that forecast was issued, and that touch its steps.
WITH seen AS (
    FROM ledger
    WHERE known_at <= $origin AND entry_id <= (
        SELECT max(last_entry_id) FROM runs
        WHERE run_id IN (SELECT run_id FROM provenance WHERE is_current AND origin = $origin AND cycle = $cycle)
    )
)
SELECT DISTINCT adjustment_id, entity, action, amount, onto, is_override, "start", "end", author, reason
FROM seen
WHERE "start" <= $last AND ("end" IS NULL OR "end" > $first)
    AND adjustment_id NOT IN (SELECT adjustment_id FROM seen WHERE action = 'withdraw')
ORDER BY adjustment_id;
