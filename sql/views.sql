-- Views hold no data, so they are replaced whenever this file changes and need no migration.

CREATE OR REPLACE VIEW entities AS
SELECT DISTINCT unnest(entities) AS entity FROM pulls WHERE target = 'loads';

CREATE OR REPLACE VIEW latest_loads AS
SELECT timestamp, entity, arg_max(load, pull_id) AS load, arg_max(known_at, pull_id) AS known_at
FROM loads
GROUP BY timestamp, entity;

-- A run that steps through an origin again replaces the verdicts reached there before.
CREATE OR REPLACE VIEW standing_verdicts AS
SELECT timestamp, entity, load, reason, known_at
FROM verdicts AS v
WHERE NOT EXISTS (FROM runs AS r WHERE r.run_id > v.run_id AND v.known_at BETWEEN r.first_origin AND r.last_origin)
QUALIFY row_number() OVER (PARTITION BY timestamp, entity, load ORDER BY known_at DESC) = 1;

CREATE OR REPLACE VIEW standing_rulings AS
SELECT timestamp, entity, arg_max(accepted, ruling_id) AS accepted, max(known_at) AS known_at
FROM (SELECT *, unnest(generate_series(first_hour, last_hour, INTERVAL 1 HOUR)) AS timestamp FROM rulings)
GROUP BY timestamp, entity;

-- Each hour's newest value as of the newest origin, with the reason if it is quarantined.
CREATE OR REPLACE VIEW judged_loads AS
SELECT
    l.timestamp, l.entity, l.load,
    CASE WHEN r.accepted THEN NULL WHEN NOT r.accepted THEN 'rejected' ELSE nullif(v.reason, 'ok') END AS reason,
    coalesce(r.known_at, v.known_at) AS judged_at
FROM (
    SELECT timestamp, entity, arg_max(load, pull_id) AS load
    FROM loads
    WHERE load IS NOT NULL AND known_at <= (SELECT max(last_origin) FROM runs)
    GROUP BY timestamp, entity
) AS l
LEFT JOIN standing_verdicts AS v USING (timestamp, entity, load)
LEFT JOIN standing_rulings AS r USING (timestamp, entity);

CREATE OR REPLACE VIEW usable_loads AS
SELECT timestamp, entity, load FROM judged_loads WHERE reason IS NULL;

CREATE OR REPLACE VIEW quarantine AS
FROM judged_loads WHERE reason IS NOT NULL;

-- Every version of every forecast, with all that it can be traced to.
CREATE OR REPLACE VIEW provenance AS
SELECT
    i.origin,
    row_number() OVER (PARTITION BY i.origin, kind ORDER BY run_id) AS version,
    kind,
    -- A backfill on observed weather must never flatter the live record. Origins within half a day are rivals too:
    -- they are one day's, before and after a change of origin_hour or timezone.
    run_id = arg_max(run_id, (kind = 'live', kind = 'catch-up', run_id)) OVER (
        ORDER BY i.origin RANGE BETWEEN INTERVAL 12 HOUR PRECEDING AND INTERVAL 12 HOUR FOLLOWING
    ) AS is_current,
    hours, run_id, created_at, flow_run_id, package_version, r.model, levels, settings,
    folder AS state_folder, parent_run_id, last_pull_id, pulled_at AS last_pulled_at, last_ruling_id, r.problems
FROM issues AS i
JOIN runs AS r USING (run_id)
JOIN snapshots USING (run_id)
LEFT JOIN pulls ON pull_id = last_pull_id;

CREATE OR REPLACE VIEW issued_forecasts AS
SELECT f.*, kind, version, created_at, hours, levels, f.model = p.model AS is_main
FROM forecasts AS f JOIN provenance AS p USING (run_id, origin)
WHERE is_current;

CREATE OR REPLACE VIEW issued_members AS
SELECT m.* FROM members AS m JOIN provenance USING (run_id, origin) WHERE is_current;

CREATE OR REPLACE VIEW issued_covariances AS
SELECT c.* FROM covariances AS c JOIN provenance USING (run_id, origin) WHERE is_current;

CREATE OR REPLACE VIEW latest_forecast AS
SELECT
    origin, timestamp, lead, entity, model, mean, std,
    quantiles[list_position(levels, 0.05::DOUBLE)] AS q05,
    quantiles[list_position(levels, 0.5::DOUBLE)] AS q50,
    quantiles[list_position(levels, 0.95::DOUBLE)] AS q95,
    quality, weather, kind, version
FROM issued_forecasts
WHERE is_main AND origin = (SELECT max(origin) FROM provenance WHERE is_current);

CREATE OR REPLACE VIEW daily_metrics AS
SELECT * EXCLUDE (run_id)
FROM metrics
QUALIFY row_number() OVER (PARTITION BY origin, model, entity ORDER BY run_id DESC) = 1 AND hours > 0;

CREATE OR REPLACE VIEW kept_snapshots AS
SELECT s.*, job, run_id IS NOT DISTINCT FROM (SELECT arg_max_null(run_id, move_id) FROM pointer_moves) AS is_live
FROM snapshots AS s JOIN runs USING (run_id) ANTI JOIN dropped_snapshots USING (run_id);
