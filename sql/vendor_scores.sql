-- Each weather vendor's errors, in the hours that were forecast, of its newest vintage at each origin.
WITH hour AS (
    SELECT DISTINCT origin, timestamp FROM cycle_forecasts
    WHERE origin BETWEEN $since::TIMESTAMPTZ AND $until::TIMESTAMPTZ AND cycle = $cycle AND is_main
),
observed AS MATERIALIZED (
    SELECT timestamp, entity, variable, arg_max(value, pull_id) AS real
    FROM vendor_weather SEMI JOIN hour USING (timestamp)
    WHERE issued_at IS NULL AND timestamp < (SELECT max(origin) FROM provenance)
    GROUP BY ALL
),
forecast AS MATERIALIZED (
    SELECT origin, timestamp, entity, variable, vendor, arg_max(value, (issued_at, pull_id)) AS value
    FROM vendor_weather JOIN hour USING (timestamp)
    WHERE issued_at IS NOT NULL AND known_at <= origin AND list_contains($vendors::VARCHAR[], vendor)
    GROUP BY ALL
),
-- Weather that names no entity is every site's.
miss AS MATERIALIZED (
    SELECT origin, timestamp, entity, variable, vendor, value - real AS miss
    FROM forecast JOIN observed USING (timestamp, entity, variable)
    UNION ALL
    SELECT origin, timestamp, o.entity, variable, vendor, value - real
    FROM (FROM forecast WHERE entity = '') JOIN (FROM observed WHERE entity <> '') AS o USING (timestamp, variable)
    UNION ALL
    SELECT origin, timestamp, f.entity, variable, vendor, value - real
    FROM (FROM forecast ANTI JOIN observed USING (timestamp, entity, variable) WHERE entity <> '') AS f
    JOIN (FROM observed WHERE entity = '') USING (timestamp, variable)
),
shared AS (
    SELECT origin, timestamp, variable, true AS is_shared
    FROM miss JOIN (SELECT variable, count(DISTINCT vendor) AS vendors FROM miss GROUP BY variable) USING (variable)
    GROUP BY origin, timestamp, variable, vendors
    HAVING count(DISTINCT vendor) = vendors
)
SELECT
    variable, vendor, count(DISTINCT timestamp) AS hours, avg(abs(miss)) AS mae, avg(miss) AS bias,
    count(DISTINCT timestamp) FILTER (is_shared) AS shared_hours, avg(abs(miss)) FILTER (is_shared) AS shared_mae
FROM miss LEFT JOIN shared USING (origin, timestamp, variable)
GROUP BY variable, vendor
ORDER BY variable <> 'temperature', variable, shared_mae, mae;
