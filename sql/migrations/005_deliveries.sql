-- Each attempt to deliver a forecast, with its retries.
CREATE TABLE deliveries (
    delivery_id INTEGER PRIMARY KEY,
    made_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    run_id INTEGER NOT NULL,            -- with the next, the forecast
    origin TIMESTAMPTZ NOT NULL,
    name VARCHAR NOT NULL,              -- the path as the settings give it, or the table
    settings VARCHAR NOT NULL,          -- JSON: the delivery's own
    destination VARCHAR NOT NULL,       -- the path filled in, or the table
    first_step TIMESTAMPTZ NOT NULL,
    last_step TIMESTAMPTZ NOT NULL,
    rows BIGINT NOT NULL,               -- 0 if it failed, or if later forecasts had taken its place
    error VARCHAR                       -- NULL unless it failed
);
