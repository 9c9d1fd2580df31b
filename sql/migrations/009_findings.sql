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
