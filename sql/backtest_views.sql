-- The warehouse's views that scores and the report read, over a backtest's tables in memory.

CREATE VIEW issued_forecasts AS
SELECT forecasts.* REPLACE (quantiles::DOUBLE[] AS quantiles), hours, levels, model = main AS is_main, 'backtest' AS kind
FROM forecasts JOIN origins USING (origin), run;

CREATE VIEW usable_loads AS
SELECT timestamp, entity, load
FROM (SELECT timestamp, entity::VARCHAR AS entity, load FROM loads WHERE load IS NOT NULL)
ANTI JOIN quarantine USING (timestamp, entity);
