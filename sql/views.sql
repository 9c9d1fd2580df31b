-- Views hold no data, so they are replaced whenever this file changes and need no migration.

-- Within a run, `position` is the order in which the rows were issued.
CREATE OR REPLACE VIEW ordered_forecasts AS
SELECT *, rowid AS position FROM unpacked_forecasts
UNION ALL BY NAME
SELECT
    * EXCLUDE (minutes, scale, offsets, centre),
    make_timestamptz(epoch_us(origin) + 60_000_000::BIGINT * minutes * (lead - 1)) AS timestamp,
    [(centre + own) / scale FOR own IN offsets] AS quantiles
FROM (SELECT *, round(mean * scale) AS centre, rowid AS position FROM packed_forecasts);

CREATE OR REPLACE VIEW forecasts AS
SELECT * EXCLUDE (position) FROM ordered_forecasts;

CREATE OR REPLACE VIEW standing_aliases AS
SELECT alias, entity FROM aliases QUALIFY pull_id = max(pull_id) OVER (PARTITION BY alias) AND entity IS NOT NULL;

CREATE OR REPLACE VIEW entities AS
SELECT DISTINCT coalesce(entity, alias) AS entity
FROM (SELECT unnest(entities) AS alias FROM pulls WHERE target = 'loads') LEFT JOIN standing_aliases USING (alias);

-- Every stored load under its entity's own name. Of the rows for one step, the highest rank holds.
CREATE OR REPLACE VIEW named_loads AS
SELECT l.* REPLACE (coalesce(a.entity, l.entity) AS entity), 2 * pull_id + (alias IS NULL)::INTEGER AS rank
FROM loads AS l LEFT JOIN standing_aliases AS a ON alias = l.entity;

CREATE OR REPLACE VIEW latest_loads AS
SELECT timestamp, entity, arg_max(load, rank) AS load, arg_max(known_at, rank) AS known_at, minutes
FROM named_loads
GROUP BY timestamp, entity, minutes;

-- The vendor of each pull of weather, as its source was named by the pull `last_id`.
CREATE OR REPLACE MACRO pull_vendors(last_id) AS TABLE
SELECT pull_id, source, coalesce(arg_max(vendor, pull_id) OVER (PARTITION BY source), source) AS vendor
FROM pulls
WHERE target = 'weather' AND pull_id <= last_id;

CREATE OR REPLACE VIEW vendor_weather AS
SELECT weather.*, vendor FROM weather JOIN pull_vendors((SELECT max(pull_id) FROM pulls)) USING (pull_id);

CREATE OR REPLACE VIEW main_runs AS
FROM runs WHERE cycle = 'main';

-- Each cycle screens the loads for itself. A run that takes an origin again replaces the verdicts reached there before.
CREATE OR REPLACE VIEW cycle_verdicts AS
SELECT timestamp, entity, load, reason, known_at, minutes, cycle
FROM (SELECT verdicts.*, minutes, cycle FROM verdicts JOIN runs USING (run_id)) AS v
WHERE NOT EXISTS (
    FROM runs AS r
    WHERE r.run_id > v.run_id AND r.minutes = v.minutes AND r.cycle = v.cycle
        AND v.known_at BETWEEN r.first_origin AND r.last_origin
)
QUALIFY row_number() OVER (PARTITION BY cycle, timestamp, entity, minutes, load ORDER BY known_at DESC) = 1;

-- Scores follow the main cycle's, so that they equal a backtest's.
CREATE OR REPLACE VIEW standing_verdicts AS
SELECT * EXCLUDE (cycle) FROM cycle_verdicts WHERE cycle = 'main';

-- A ruling is about whole hours, and so about each of their steps.
CREATE OR REPLACE VIEW standing_rulings AS
SELECT timestamp, entity, arg_max(accepted, ruling_id) AS accepted, max(known_at) AS known_at
FROM (
    SELECT
        r.* REPLACE (coalesce(a.entity, r.entity) AS entity),
        unnest(range(first_hour, last_hour + INTERVAL 1 HOUR, step)) AS timestamp
    FROM rulings AS r
    LEFT JOIN standing_aliases AS a ON alias = r.entity
    CROSS JOIN (SELECT to_minutes(min(minutes)) AS step FROM pulls)
)
GROUP BY timestamp, entity;

-- Each step's newest value as of the newest main origin, with the reason if it is quarantined.
CREATE OR REPLACE VIEW judged_loads AS
SELECT
    l.timestamp, l.entity, l.load,
    CASE WHEN r.accepted THEN NULL WHEN NOT r.accepted THEN 'rejected' ELSE nullif(v.reason, 'ok') END AS reason,
    coalesce(r.known_at, v.known_at) AS judged_at,
    l.minutes
FROM (
    SELECT timestamp, entity, minutes, arg_max(load, rank) AS load
    FROM named_loads
    WHERE load IS NOT NULL AND known_at <= (SELECT max(last_origin) FROM main_runs)
    GROUP BY timestamp, entity, minutes
) AS l
LEFT JOIN standing_verdicts AS v USING (timestamp, entity, minutes, load)
LEFT JOIN standing_rulings AS r USING (timestamp, entity);

CREATE OR REPLACE VIEW usable_loads AS
SELECT timestamp, entity, load, minutes FROM judged_loads WHERE reason IS NULL;

CREATE OR REPLACE VIEW quarantine AS
FROM judged_loads WHERE reason IS NOT NULL;

-- The quarantine, and what the newest update has set aside since the main cycle last looked.
CREATE OR REPLACE VIEW doubtful_loads AS
FROM quarantine
UNION ALL BY NAME
SELECT timestamp, entity, load, if(r.accepted IS NULL, reason, 'rejected') AS reason, v.known_at AS judged_at, minutes
FROM (
    FROM cycle_verdicts
    WHERE cycle = (SELECT arg_max(cycle, last_origin) FROM runs) AND reason <> 'ok'
        AND known_at > (SELECT max(last_origin) FROM main_runs)
) AS v
SEMI JOIN latest_loads USING (timestamp, entity, minutes, load)
ANTI JOIN quarantine USING (timestamp, entity, minutes)
LEFT JOIN standing_rulings AS r USING (timestamp, entity)
WHERE r.accepted IS NOT true;

-- The ledger's entries, with a row for each adjustment.
CREATE OR REPLACE VIEW adjustments AS
SELECT
    adjustment_id AS id, coalesce(a.entity, e.entity) AS entity, "start", "end", action, amount,
    if(is_override, 'override', 'event') AS kind, e.author, e.made_at, e.known_at, e.reason,
    w.known_at AS withdrawn_at, w.author AS withdrawn_by, w.reason AS withdrawal_reason, onto
FROM (FROM ledger WHERE action <> 'withdraw' QUALIFY entry_id = max(entry_id) OVER (PARTITION BY adjustment_id)) AS e
LEFT JOIN (
    SELECT adjustment_id, min(known_at) AS known_at, any_value(author) AS author, any_value(reason) AS reason
    FROM ledger WHERE action = 'withdraw' GROUP BY adjustment_id
) AS w USING (adjustment_id)
LEFT JOIN standing_aliases AS a ON alias = e.entity;

-- Every version of every forecast, with all that it can be traced to.
CREATE OR REPLACE VIEW provenance AS
SELECT
    i.origin,
    row_number() OVER (PARTITION BY cycle, i.origin, kind ORDER BY run_id) + (
        SELECT count(*) FROM undone_issues AS u
        WHERE i.kind = 'live' AND (u.cycle, u.origin) = (r.cycle, i.origin) AND u.run_id < i.run_id
    ) AS version,
    kind,
    -- One for each cycle and day, even if its origin has moved. A backfill on observed weather must never flatter
    -- the live record.
    run_id = arg_max(run_id, (kind = 'live', kind = 'catch-up', run_id)) OVER (PARTITION BY cycle, day) AS is_current,
    hours, run_id, created_at, flow_run_id, package_version, r.model, levels, settings,
    folder AS state_folder, parent_run_id, last_pull_id, pulled_at AS last_pulled_at, last_ruling_id, r.problems,
    cycle, day, timezone, r.minutes
FROM issues AS i
JOIN runs AS r USING (run_id)
JOIN snapshots USING (run_id)
LEFT JOIN pulls ON pull_id = last_pull_id;

-- Every forecast that may have left the workspace.
CREATE OR REPLACE VIEW all_issues AS
SELECT run_id, origin, cycle, day, kind, false AS is_undone FROM issues JOIN runs USING (run_id)
UNION ALL
SELECT run_id, origin, cycle, day, 'live', true FROM undone_issues;

-- The views named cycle_ hold every cycle. Those named issued_, and daily_metrics, hold the main one alone.
CREATE OR REPLACE VIEW cycle_forecasts AS
SELECT f.*, kind, version, created_at, hours, levels, f.model = p.model AS is_main, minutes, timezone, cycle
FROM forecasts AS f JOIN provenance AS p USING (run_id, origin)
WHERE is_current;

CREATE OR REPLACE VIEW issued_forecasts AS
SELECT * EXCLUDE (timezone, cycle) FROM cycle_forecasts WHERE cycle = 'main';

CREATE OR REPLACE VIEW cycle_members AS
SELECT m.*, cycle FROM members AS m JOIN provenance USING (run_id, origin) WHERE is_current;

CREATE OR REPLACE VIEW issued_members AS
SELECT * EXCLUDE (cycle) FROM cycle_members WHERE cycle = 'main';

CREATE OR REPLACE VIEW issued_covariances AS
SELECT c.* FROM covariances AS c JOIN provenance USING (run_id, origin) WHERE is_current AND cycle = 'main';

CREATE OR REPLACE VIEW latest_forecast AS
SELECT
    origin, timestamp, lead, entity, model, mean, std,
    quantile_at(quantiles, levels, 0.05) AS q05,
    quantile_at(quantiles, levels, 0.5) AS q50,
    quantile_at(quantiles, levels, 0.95) AS q95,
    quality, weather, kind, version, bid, gross, solar, wind
FROM issued_forecasts
WHERE is_main AND origin = (SELECT max(origin) FROM provenance WHERE is_current AND cycle = 'main');

CREATE OR REPLACE VIEW cycle_metrics AS
SELECT * EXCLUDE (run_id)
FROM metrics
QUALIFY row_number() OVER (PARTITION BY cycle, origin, model, entity ORDER BY run_id DESC) = 1 AND hours > 0;

CREATE OR REPLACE VIEW daily_metrics AS
SELECT * EXCLUDE (cycle) FROM cycle_metrics WHERE cycle = 'main';

CREATE OR REPLACE VIEW kept_snapshots AS
SELECT s.*, job, run_id IS NOT DISTINCT FROM live_run_id AS is_live, cycle
FROM snapshots AS s
JOIN runs USING (run_id)
ANTI JOIN dropped_snapshots USING (run_id)
LEFT JOIN (SELECT cycle, arg_max_null(run_id, move_id) AS live_run_id FROM pointer_moves GROUP BY cycle) USING (cycle);
