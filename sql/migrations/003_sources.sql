-- What is known about the sources: how each is read, what each says where there are several, and their other names.

ALTER TABLE pulls ADD COLUMN lineup VARCHAR;                    -- JSON: the sources of loads, and the aliases
ALTER TABLE pulls ADD COLUMN has_offers BOOLEAN DEFAULT false;  -- or else its rows in `loads` are what it said

-- A source's newest row for its reading options holds.
CREATE TABLE layouts (
    layout_id INTEGER PRIMARY KEY,
    made_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    target VARCHAR NOT NULL,
    source VARCHAR NOT NULL,
    options VARCHAR NOT NULL,           -- JSON
    layouts VARCHAR NOT NULL            -- JSON
);

-- What each of several sources of loads says. `loads` gets the value that wins.
CREATE TABLE offers (
    timestamp TIMESTAMPTZ NOT NULL,
    entity VARCHAR NOT NULL,
    load DOUBLE,                        -- NULL once the source no longer has it
    partial BOOLEAN NOT NULL,
    minutes SMALLINT NOT NULL,
    pull_id INTEGER NOT NULL
);

-- A name's newest row holds.
CREATE TABLE aliases (
    pull_id INTEGER NOT NULL,
    alias VARCHAR NOT NULL,
    entity VARCHAR,                     -- NULL once the name is an entity's own again
    stopped_at TIMESTAMPTZ              -- of a twin that was noticed: the last load under the old name
);
