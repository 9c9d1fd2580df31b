-- The warehouse's views that scores and the report read, over a backtest's tables in memory.

-- The engine's rows have moments for stamps, and the lowest number for none.
CREATE MACRO stamp(moment) AS make_timestamptz(nullif(moment, -9223372036854775808));

CREATE MACRO engine_rows(name) AS TABLE
SELECT
    stamp(start) AS timestamp, entity::VARCHAR AS entity, variable::VARCHAR AS variable, value,
    stamp(issued) AS issued_at, stamp(known) AS known_at
FROM query_table(name);

CREATE VIEW provenance AS
SELECT origin, 'backtest' AS kind, true AS is_current, hours, main AS model, levels, 'main' AS cycle, timezone, minutes
FROM origins, run;

CREATE VIEW cycle_forecasts AS
SELECT
    f.* REPLACE (quantiles::DOUBLE[] AS quantiles),
    hours, levels, f.model = p.model AS is_main, kind, minutes, timezone, cycle, NULL::TIMESTAMPTZ AS created_at
FROM forecasts AS f JOIN provenance AS p USING (origin);

CREATE VIEW issued_forecasts AS FROM cycle_forecasts;

CREATE VIEW cycle_members AS SELECT *, 'main' AS cycle FROM issued_members;

CREATE VIEW standing_aliases AS SELECT '' AS alias, '' AS entity LIMIT 0;

CREATE VIEW quarantine AS SELECT doubtful.*, minutes FROM doubtful, run;

CREATE VIEW usable_loads AS
SELECT timestamp, entity, load, minutes
FROM (SELECT timestamp, entity::VARCHAR AS entity, load, minutes FROM loads, run WHERE load IS NOT NULL)
ANTI JOIN doubtful USING (timestamp, entity);

CREATE VIEW judged_loads AS
SELECT *, NULL::VARCHAR AS reason FROM usable_loads
UNION ALL
SELECT timestamp, entity, load, minutes, reason FROM quarantine;

CREATE VIEW outside_forecasts AS FROM engine_rows('outside_rows');

CREATE VIEW vendor_weather AS
SELECT * REPLACE (split_part(variable, '@', 1) AS variable), regexp_extract(variable, '@(.*)', 1) AS vendor, 0 AS pull_id
FROM engine_rows('weather_rows');
