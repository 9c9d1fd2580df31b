-- Rows are appended and never changed. The big tables have no primary key, which would slow inserts fivefold.

CREATE TABLE schema_version (version INTEGER NOT NULL, applied_at TIMESTAMPTZ NOT NULL DEFAULT now());

CREATE TABLE pulls (
    pull_id INTEGER PRIMARY KEY,
    pulled_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    target VARCHAR NOT NULL,            -- loads, weather or outside_forecasts
    source VARCHAR NOT NULL,
    origin TIMESTAMPTZ,                 -- of the daily run; NULL in a backfill
    covered_from TIMESTAMPTZ,           -- the span that the source answered for without a problem
    covered_until TIMESTAMPTZ,
    rows_added BIGINT NOT NULL,
    first_added TIMESTAMPTZ,
    last_added TIMESTAMPTZ,
    first_known_at TIMESTAMPTZ,
    entities VARCHAR[] NOT NULL,        -- those that no earlier pull had
    fingerprints VARCHAR[] NOT NULL,
    problems VARCHAR[] NOT NULL
);

CREATE TABLE loads (
    timestamp TIMESTAMPTZ NOT NULL,
    entity VARCHAR NOT NULL,
    load DOUBLE,                        -- NULL for an empty reading
    partial BOOLEAN NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,
    late BOOLEAN NOT NULL,              -- a daily run had already looked, so known_at is a later origin
    pull_id INTEGER NOT NULL
);

CREATE TABLE weather (
    timestamp TIMESTAMPTZ NOT NULL,
    entity VARCHAR NOT NULL,            -- '' for weather that all entities share
    variable VARCHAR NOT NULL,
    value DOUBLE NOT NULL,
    issued_at TIMESTAMPTZ,              -- NULL for an observation
    known_at TIMESTAMPTZ,               -- NULL where an observation may stand in for its own forecast
    late BOOLEAN NOT NULL,
    pull_id INTEGER NOT NULL
);

-- The same columns; `variable` is the forecaster's name.
CREATE TABLE outside_forecasts AS FROM weather LIMIT 0;

CREATE TABLE rulings (
    ruling_id INTEGER PRIMARY KEY,
    made_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    entity VARCHAR NOT NULL,
    first_hour TIMESTAMPTZ NOT NULL,
    last_hour TIMESTAMPTZ NOT NULL,
    accepted BOOLEAN NOT NULL,
    known_at TIMESTAMPTZ NOT NULL
);

-- From `origin` on, what was pulled or ruled by then about hours from `since` counts as known on time.
CREATE TABLE relearns (
    made_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    since TIMESTAMPTZ NOT NULL,
    origin TIMESTAMPTZ NOT NULL,
    last_pull_id INTEGER NOT NULL,
    last_ruling_id INTEGER NOT NULL
);

-- A row for each transaction that publishes a snapshot: a daily run, or one checkpoint of a longer job.
CREATE TABLE runs (
    run_id INTEGER PRIMARY KEY,
    created_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    job VARCHAR NOT NULL,               -- daily, backfill or relearn
    flow_run_id VARCHAR,
    package_version VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    levels DOUBLE[] NOT NULL,
    settings VARCHAR NOT NULL,          -- JSON
    first_origin TIMESTAMPTZ NOT NULL,
    last_origin TIMESTAMPTZ NOT NULL,
    last_pull_id INTEGER NOT NULL,      -- with the next, the input cut-off
    last_ruling_id INTEGER NOT NULL,
    problems VARCHAR[] NOT NULL
);

CREATE TABLE snapshots (
    run_id INTEGER PRIMARY KEY,
    parent_run_id INTEGER,
    origin TIMESTAMPTZ NOT NULL,
    model VARCHAR NOT NULL,
    fingerprint VARCHAR NOT NULL,       -- of the settings that shape learning
    folder VARCHAR NOT NULL,            -- under state/
    checksums VARCHAR NOT NULL          -- JSON: SHA-256 by file name
);

CREATE TABLE dropped_snapshots (
    run_id INTEGER NOT NULL,
    reason VARCHAR NOT NULL,            -- pruned, damaged, relearned or rolled back
    dropped_at TIMESTAMPTZ NOT NULL DEFAULT now()
);

-- The last move names the live snapshot.
CREATE TABLE pointer_moves (move_id INTEGER PRIMARY KEY, run_id INTEGER, moved_at TIMESTAMPTZ NOT NULL DEFAULT now());

CREATE TABLE issues (
    run_id INTEGER NOT NULL,
    origin TIMESTAMPTZ NOT NULL,
    kind VARCHAR NOT NULL,              -- live, catch-up or backfill
    hours SMALLINT NOT NULL
);

CREATE TABLE forecasts (
    run_id INTEGER NOT NULL,
    origin TIMESTAMPTZ NOT NULL,
    timestamp TIMESTAMPTZ NOT NULL,
    lead SMALLINT NOT NULL,
    entity VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    mean DOUBLE NOT NULL,
    std DOUBLE,
    quantiles DOUBLE[] NOT NULL,        -- at the run's levels
    quality VARCHAR NOT NULL,
    weather VARCHAR NOT NULL,           -- forecast, observed or none
    level_part DOUBLE,                  -- these four add up to the mean, where the model explains itself
    calendar_part DOUBLE,
    weather_part DOUBLE,
    surprise_part DOUBLE
);

CREATE TABLE members (
    run_id INTEGER NOT NULL,
    origin TIMESTAMPTZ NOT NULL,
    entity VARCHAR NOT NULL,            -- the total or a group
    members VARCHAR[] NOT NULL
);

CREATE TABLE covariances (
    run_id INTEGER NOT NULL,
    origin TIMESTAMPTZ NOT NULL,
    timestamp TIMESTAMPTZ NOT NULL,
    entity VARCHAR NOT NULL,
    other VARCHAR NOT NULL,
    covariance DOUBLE NOT NULL
);

CREATE TABLE verdicts (
    run_id INTEGER NOT NULL,
    timestamp TIMESTAMPTZ NOT NULL,
    entity VARCHAR NOT NULL,
    load DOUBLE,                        -- the value judged
    reason VARCHAR NOT NULL,            -- ok releases an hour
    known_at TIMESTAMPTZ NOT NULL
);

-- Each origin's scores, appended again whenever more loads or a revision change them.
CREATE TABLE metrics (
    run_id INTEGER NOT NULL,
    model VARCHAR NOT NULL,
    entity VARCHAR NOT NULL,
    origin TIMESTAMPTZ NOT NULL,
    hours BIGINT NOT NULL,
    hours_left_out_of_mape BIGINT,
    hours_on_observed_weather BIGINT,
    mape DOUBLE,
    mae DOUBLE,
    rmse DOUBLE,
    bias DOUBLE,
    crps DOUBLE,
    pinball DOUBLE,
    coverage90 DOUBLE,
    calibration_error DOUBLE,
    days BIGINT,
    peak_error DOUBLE,
    peak_hour_error DOUBLE,
    energy_error DOUBLE
);
