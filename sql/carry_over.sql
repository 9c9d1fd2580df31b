-- Appends what the attached `journal` has gained since the backup. Ids are counted on, so as a rule they stay the same.

INSERT INTO ledger BY NAME
WITH theirs AS (SELECT adjustment_id, min(made_at) AS entered_at FROM journal.ledger GROUP BY ALL),
ours AS (SELECT adjustment_id AS own_id, min(made_at) AS entered_at FROM ledger GROUP BY ALL),
ids AS (
    SELECT
        adjustment_id,
        coalesce(
            own_id,
            (SELECT coalesce(max(own_id), 0) FROM ours) + row_number() OVER (PARTITION BY own_id ORDER BY adjustment_id)
        ) AS own_id
    FROM theirs LEFT JOIN ours USING (entered_at)
)
SELECT e.* REPLACE (
    (SELECT coalesce(max(entry_id), 0) FROM ledger) + row_number() OVER (ORDER BY entry_id) AS entry_id,
    own_id AS adjustment_id
)
FROM (FROM journal.ledger ANTI JOIN ledger AS kept USING (made_at, known_at, action)) AS e JOIN ids USING (adjustment_id)
ORDER BY e.entry_id;

INSERT INTO rulings BY NAME
SELECT r.* REPLACE ((SELECT coalesce(max(ruling_id), 0) FROM rulings) + row_number() OVER (ORDER BY ruling_id) AS ruling_id)
FROM journal.rulings AS r ANTI JOIN rulings AS kept USING (made_at, known_at, entity, first_hour)
ORDER BY r.ruling_id;

INSERT INTO undone_issues BY NAME
SELECT run_id, origin, cycle, day
FROM (
    SELECT run_id, origin, cycle, day FROM journal.issues JOIN journal.runs USING (run_id) WHERE kind = 'live'
    UNION ALL BY NAME
    FROM journal.undone_issues
)
ANTI JOIN all_issues USING (run_id, origin)
ORDER BY run_id;

INSERT INTO deliveries BY NAME
SELECT d.* REPLACE (
    (SELECT coalesce(max(delivery_id), 0) FROM deliveries) + row_number() OVER (ORDER BY delivery_id) AS delivery_id
)
FROM journal.deliveries AS d ANTI JOIN deliveries AS kept USING (made_at, run_id, name)
ORDER BY d.delivery_id;

INSERT INTO holds FROM journal.holds EXCEPT FROM holds ORDER BY made_at;

INSERT INTO homes FROM journal.homes EXCEPT FROM homes ORDER BY made_at;

INSERT INTO blind_restores FROM journal.blind_restores EXCEPT FROM blind_restores;
