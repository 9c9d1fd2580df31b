-- Adjustments and their withdrawals. A reissue that takes in an entry repeats it, with its own origin as known_at.
CREATE TABLE ledger (
    entry_id INTEGER PRIMARY KEY,
    adjustment_id INTEGER NOT NULL,
    action VARCHAR NOT NULL,            -- add, scale, set or withdraw
    made_at TIMESTAMPTZ NOT NULL,
    known_at TIMESTAMPTZ NOT NULL,      -- made_at, unless the entry was dated
    author VARCHAR NOT NULL,
    reason VARCHAR,
    entity VARCHAR,                     -- from here on, NULL in a withdrawal
    "start" TIMESTAMPTZ,
    "end" TIMESTAMPTZ,                  -- just after its last step; NULL if it goes on
    amount DOUBLE,
    is_override BOOLEAN
);

ALTER TABLE runs ADD COLUMN last_entry_id INTEGER DEFAULT 0;
ALTER TABLE relearns ADD COLUMN last_entry_id INTEGER DEFAULT 0;

ALTER TABLE rulings ADD COLUMN author VARCHAR;
ALTER TABLE rulings ADD COLUMN reason VARCHAR;

-- Of the published model, where there is a ledger, or a limit.
ALTER TABLE forecasts ADD COLUMN adjustment DOUBLE;
ALTER TABLE forecasts ADD COLUMN chance_above DOUBLE;
ALTER TABLE forecasts ADD COLUMN chance_below DOUBLE;
ALTER TABLE forecasts ADD COLUMN day_chance_above DOUBLE;
ALTER TABLE forecasts ADD COLUMN day_chance_below DOUBLE;
