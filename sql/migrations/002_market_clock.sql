-- Rows gain the length of their step, and runs their cycle. Until now every step was an hour, in the main cycle.

ALTER TABLE loads ADD COLUMN minutes SMALLINT DEFAULT 60;
ALTER TABLE pulls ADD COLUMN minutes SMALLINT DEFAULT 60;

ALTER TABLE runs ADD COLUMN minutes SMALLINT DEFAULT 60;
ALTER TABLE runs ADD COLUMN cycle VARCHAR DEFAULT 'main';       -- or an update's time, such as 15:00
ALTER TABLE metrics ADD COLUMN cycle VARCHAR DEFAULT 'main';
ALTER TABLE pointer_moves ADD COLUMN cycle VARCHAR DEFAULT 'main';

ALTER TABLE metrics ADD COLUMN mean_abs_load DOUBLE;

-- JSON: the version of each learned part. One that is not listed is at version 1.
ALTER TABLE snapshots ADD COLUMN versions VARCHAR DEFAULT '{}';

ALTER TABLE issues ADD COLUMN timezone VARCHAR;
ALTER TABLE issues ADD COLUMN day DATE;                         -- the origin's local date
UPDATE issues
SET timezone = runs.settings ->> 'timezone', day = timezone(runs.settings ->> 'timezone', origin)::DATE
FROM runs
WHERE runs.run_id = issues.run_id;
