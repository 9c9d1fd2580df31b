-- Whether anything has been pulled, ruled or adjusted that a run did not see.
SELECT
    EXISTS (FROM pulls WHERE pull_id > last_pull_id AND rows_added > 0)
    OR EXISTS (FROM rulings WHERE ruling_id > last_ruling_id)
    OR EXISTS (FROM ledger WHERE entry_id > last_entry_id)
FROM runs
WHERE run_id = $run_id;
