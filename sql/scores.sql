-- Every metric, defined once for the warehouse and for backtests.
-- Reads the relations issued_forecasts, issued_members and usable_loads.

-- Each forecast of the origins from `since` to `until` whose load has arrived, beside that load.
CREATE OR REPLACE MACRO scored_hours(since, until) AS TABLE
WITH forecast AS (
    SELECT origin, timestamp, lead, entity, model, is_main, mean, quantiles, levels, hours, weather
    FROM issued_forecasts
    WHERE origin BETWEEN since AND until
),
single AS (
    SELECT origin, timestamp, entity, load
    FROM forecast
    JOIN (
        SELECT timestamp, entity, load FROM usable_loads WHERE timestamp BETWEEN since AND until + INTERVAL 168 HOUR
    ) USING (timestamp, entity)
    WHERE is_main
),
membership AS (
    SELECT origin, entity AS name, unnest(members) AS entity, len(members) AS size
    FROM issued_members
    WHERE origin BETWEEN since AND until
),
actual AS (
    FROM single
    UNION ALL
    -- A group is scored only in hours when all its members have a load.
    SELECT origin, timestamp, name, fsum(load)
    FROM single JOIN membership USING (origin, entity)
    GROUP BY origin, timestamp, name, size
    HAVING count(*) = size
)
SELECT * FROM forecast JOIN actual USING (origin, timestamp, entity);

-- Metrics for each model and entity, and for each origin or lead if asked.
-- With `with_references`, the naive forecast is scored again on each other model's own hours, under that model's name.
CREATE OR REPLACE MACRO measures(since, until, by_origin, by_lead, with_references) AS TABLE
WITH scored AS MATERIALIZED (FROM scored_hours(since, until)),
paired AS MATERIALIZED (
    SELECT
        *, if(by_origin, origin, NULL) AS origin_key, if(by_lead, lead, NULL) AS lead_key,
        -- Grouping by one number is twice as fast as by these five; 64 bits make a clash negligible.
        hash(model, entity, origin_key, lead_key, is_reference) AS cell
    FROM (
        SELECT *, false AS is_reference FROM scored
        UNION ALL
        SELECT naive.* REPLACE (other.model AS model), true
        FROM scored AS naive JOIN scored AS other USING (origin, timestamp, entity)
        WHERE with_references AND naive.model = 'seasonal-naive' AND other.model <> 'seasonal-naive'
    )
),
point AS (
    SELECT
        cell, model, entity, origin_key::TIMESTAMPTZ AS origin, lead_key::INTEGER AS lead, is_reference,
        count(*) AS hours,
        count(*) FILTER (load <= 0) AS hours_left_out_of_mape,
        count(*) FILTER (weather = 'observed') AS hours_on_observed_weather,
        100 * avg(if(load > 0, abs(mean - load) / load, NULL)) AS mape,
        avg(abs(mean - load)) AS mae,
        sqrt(avg((mean - load) * (mean - load))) AS rmse,
        avg(mean - load) AS bias,
        avg((load BETWEEN quantiles[list_position(levels, 0.05::DOUBLE)]
            AND quantiles[list_position(levels, 0.95::DOUBLE)])::INTEGER) AS coverage90
    FROM paired
    GROUP BY cell, model, entity, origin_key, lead_key, is_reference
),
by_level AS (
    SELECT
        cell, level, count(*) AS hours,
        sum(greatest(level * miss, (level - 1) * miss)) AS loss,
        avg((miss < 0)::INTEGER) AS share_below
    FROM (SELECT cell, unnest(levels) AS level, load - unnest(quantiles) AS miss FROM paired)
    GROUP BY cell, level
),
-- CRPS = 2 ∫ pinball by the trapezoid rule, with a pinball of zero at levels 0 and 1.
spread AS (
    SELECT
        cell,
        sum((above - below) * loss / hours) AS crps,
        sum(loss) / sum(hours) AS pinball,
        sum(hours * abs(share_below - level)) / sum(hours) AS calibration_error
    FROM (
        SELECT *, lag(level, 1, 0) OVER rising AS below, lead(level, 1, 1) OVER rising AS above
        FROM by_level
        WINDOW rising AS (PARTITION BY cell ORDER BY level)
    )
    GROUP BY cell
),
-- A day is the whole forecast or, in a longer one, each 24 leads. Only days with all their loads count.
day AS (
    SELECT
        cell,
        abs(max(mean) - max(load)) AS peak,
        abs(arg_max(lead, (mean, -lead)) - arg_max(lead, (load, -lead))) AS peak_hour,
        abs(sum(mean - load)) AS energy
    FROM paired
    WHERE NOT by_lead
    GROUP BY cell, origin, hours, if(hours <= 25, 0, (lead - 1) // 24)
    HAVING count(*) = if(hours <= 25, hours, 24)
),
daily AS (
    SELECT
        cell, count(*) AS days, avg(peak) AS peak_error, avg(peak_hour) AS peak_hour_error, avg(energy) AS energy_error
    FROM day
    GROUP BY cell
)
SELECT
    point.* EXCLUDE (cell, coverage90), crps, pinball, coverage90, calibration_error,
    coalesce(days, 0) AS days, peak_error, peak_hour_error, energy_error
FROM point JOIN spread USING (cell) LEFT JOIN daily USING (cell);

-- The same metrics, each with its skill over the naive forecast.
CREATE OR REPLACE MACRO scores(since, until, by_origin, by_lead) AS TABLE
WITH metric AS MATERIALIZED (FROM measures(since, until, by_origin, by_lead, true))
SELECT
    m.* EXCLUDE (is_reference),
    1 - m.mape / nullif(n.mape, 0) AS mape_skill,
    1 - m.mae / nullif(n.mae, 0) AS mae_skill,
    1 - m.rmse / nullif(n.rmse, 0) AS rmse_skill,
    1 - abs(m.bias / nullif(n.bias, 0)) AS bias_skill,
    1 - m.crps / nullif(n.crps, 0) AS crps_skill,
    1 - m.pinball / nullif(n.pinball, 0) AS pinball_skill,
    1 - abs((m.coverage90 - 0.9) / nullif(n.coverage90 - 0.9, 0)) AS coverage90_skill,
    1 - m.calibration_error / nullif(n.calibration_error, 0) AS calibration_error_skill,
    1 - m.peak_error / nullif(n.peak_error, 0) AS peak_error_skill,
    1 - m.peak_hour_error / nullif(n.peak_hour_error, 0) AS peak_hour_error_skill,
    1 - m.energy_error / nullif(n.energy_error, 0) AS energy_error_skill
FROM metric AS m
JOIN metric AS n
    ON (m.model, m.entity, m.origin, m.lead) IS NOT DISTINCT FROM (n.model, n.entity, n.origin, n.lead)
    AND n.is_reference = (m.model <> 'seasonal-naive')
WHERE NOT m.is_reference;
