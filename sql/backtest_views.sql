-- The warehouse's views that scores and the report read, over a backtest's tables in memory.

CREATE VIEW provenance AS
SELECT origin, 'backtest' AS kind, true AS is_current, hours, main AS model, levels
FROM origins, run;

CREATE VIEW issued_forecasts AS
SELECT f.* REPLACE (quantiles::DOUBLE[] AS quantiles), hours, levels, f.model = p.model AS is_main, kind
FROM forecasts AS f JOIN provenance AS p USING (origin);

CREATE VIEW usable_loads AS
SELECT timestamp, entity, load
FROM (SELECT timestamp, entity::VARCHAR AS entity, load FROM loads WHERE load IS NOT NULL)
ANTI JOIN quarantine USING (timestamp, entity);
