-- The warehouse's views that scores and the report read, over a backtest's tables in memory.

CREATE VIEW provenance AS
SELECT origin, 'backtest' AS kind, true AS is_current, hours, main AS model, levels, 'main' AS cycle, timezone, minutes
FROM origins, run;

CREATE VIEW cycle_forecasts AS
SELECT
    f.* REPLACE (quantiles::DOUBLE[] AS quantiles),
    hours, levels, f.model = p.model AS is_main, kind, minutes, timezone, cycle
FROM forecasts AS f JOIN provenance AS p USING (origin);

CREATE VIEW issued_forecasts AS FROM cycle_forecasts;

CREATE VIEW cycle_members AS SELECT *, 'main' AS cycle FROM issued_members;

CREATE VIEW standing_aliases AS SELECT '' AS alias, '' AS entity LIMIT 0;

CREATE VIEW quarantine AS SELECT doubtful.*, minutes FROM doubtful, run;

CREATE VIEW usable_loads AS
SELECT timestamp, entity, load, minutes
FROM (SELECT timestamp, entity::VARCHAR AS entity, load, minutes FROM loads, run WHERE load IS NOT NULL)
ANTI JOIN doubtful USING (timestamp, entity);
