-- Each trouble that a run met. `runs.problems` has the same in words.
CREATE TABLE findings (
    run_id INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    text VARCHAR NOT NULL,
    entities VARCHAR[] NOT NULL,        -- empty if it concerns them all
    first_step TIMESTAMPTZ,
    last_step TIMESTAMPTZ,
    evidence JSON NOT NULL,
    remedies STRUCT(label VARCHAR, words VARCHAR[])[] NOT NULL
);

INSERT INTO findings
SELECT run_id, if(starts_with(text, 'Limit at risk: '), 'limit', 'run_problem'), text, [], NULL, NULL, '{}', []
FROM (SELECT run_id, unnest(problems) AS text FROM runs);

-- Where the workspace has delivered from. The newest row holds, and a copy elsewhere sends nothing out.
CREATE TABLE homes (
    made_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    folder VARCHAR NOT NULL,
    host VARCHAR NOT NULL,
    device VARCHAR NOT NULL,
    inode VARCHAR NOT NULL
);

-- Live forecasts that a restore took back. They had left the workspace, so their receipts, versions and ids stay taken.
CREATE TABLE undone_issues (run_id INTEGER NOT NULL, origin TIMESTAMPTZ NOT NULL, cycle VARCHAR NOT NULL, day DATE NOT NULL);

-- Restores after which it is unknown what was delivered since the backup, whose last run this was.
CREATE TABLE blind_restores (made_at TIMESTAMPTZ NOT NULL DEFAULT now(), last_run_id INTEGER NOT NULL);
