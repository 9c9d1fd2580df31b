-- Every metric, defined once for the warehouse and for backtests.
-- Reads the relations cycle_forecasts, cycle_members, standing_aliases, judged_loads, usable_loads and quarantine.

-- A macro, since DuckDB holds in memory all the columns of a CTE that is read twice.
CREATE OR REPLACE MACRO forecasts_between(since, until, of_cycle) AS TABLE
FROM cycle_forecasts WHERE origin BETWEEN since::TIMESTAMPTZ AND until::TIMESTAMPTZ AND cycle = of_cycle;

-- The load of each step that was forecast at the origins from `since` to `until`, where it has arrived.
CREATE OR REPLACE MACRO actual_loads(since, until, of_cycle, with_quarantined) AS TABLE
WITH forecast AS (
    SELECT origin, timestamp, entity, minutes FROM forecasts_between(since, until, of_cycle) WHERE is_main
),
reading AS MATERIALIZED (
    SELECT timestamp, entity, load, minutes, reason IS NOT NULL AS is_doubted FROM judged_loads
    WHERE timestamp BETWEEN since::TIMESTAMPTZ AND until::TIMESTAMPTZ + longest_horizon()
        AND (reason IS NULL OR with_quarantined)
),
-- Earlier forecasts may be under a name that has since become an alias.
usable AS MATERIALIZED (
    FROM reading
    UNION ALL
    SELECT reading.* REPLACE (alias AS entity) FROM reading JOIN standing_aliases USING (entity)
),
-- A forecast from before the resolution was refined may have only finer loads to be scored on.
pieced_together AS (
    SELECT origin, coarse.timestamp, entity, avg(load) AS load, bool_or(is_doubted) AS is_doubted
    FROM (
        SELECT *, unnest(range(timestamp, timestamp + to_minutes(minutes), to_minutes(finest))) AS piece
        FROM forecast
        JOIN (SELECT min(minutes) AS finest FROM usable) ON minutes > finest
        ANTI JOIN usable USING (timestamp, entity, minutes)
    ) AS coarse
    JOIN (SELECT timestamp AS piece, entity, minutes AS finest, load, is_doubted FROM usable)
        USING (piece, entity, finest)
    GROUP BY origin, coarse.timestamp, entity, minutes
    HAVING sum(finest) = minutes
),
single AS (
    SELECT origin, timestamp, entity, load, is_doubted FROM forecast JOIN usable USING (timestamp, entity, minutes)
    UNION ALL
    FROM pieced_together
),
membership AS (
    SELECT origin, entity AS name, unnest(members) AS entity, len(members) AS size
    FROM cycle_members
    WHERE origin BETWEEN since::TIMESTAMPTZ AND until::TIMESTAMPTZ AND cycle = of_cycle
)
-- A parent is a sum until its own meter's first load is known.
SELECT *, false AS is_sum
FROM single ANTI JOIN (SELECT DISTINCT origin, name AS entity FROM membership) USING (origin, entity)
UNION ALL
-- A sum has a load only in steps when all its members have one.
SELECT origin, timestamp, name, fsum(load), bool_or(is_doubted), true
FROM single JOIN membership USING (origin, entity)
GROUP BY origin, timestamp, name, size
HAVING count(*) = size;

-- Each forecast of those origins whose load has arrived, beside that load. In a step for which only some of a sum's
-- members have reported, it is their part of its forecast beside their load, and not `is_whole`.
-- Of the entities and sums that are `among` those names; of all, if that is NULL.
CREATE OR REPLACE MACRO reported_hours(since, until, of_cycle, among) AS TABLE
WITH actual AS MATERIALIZED (
    SELECT origin, timestamp, entity, load FROM actual_loads(since, until, of_cycle, false)
),
wanting AS MATERIALIZED (
    SELECT origin, timestamp, minutes, entity AS name, unnest(members) AS entity, len(members) AS size
    FROM forecasts_between(since, until, of_cycle) JOIN cycle_members USING (origin, entity, cycle)
    SEMI JOIN (SELECT DISTINCT origin, timestamp FROM actual) USING (origin, timestamp)
    ANTI JOIN actual USING (origin, timestamp, entity)
    WHERE is_main AND is_among(entity, among)
),
doubted AS (
    SELECT timestamp, entity, minutes, true AS is_doubted FROM quarantine
    WHERE timestamp BETWEEN since::TIMESTAMPTZ AND until::TIMESTAMPTZ + longest_horizon()
),
part AS (
    SELECT
        origin, timestamp, name AS entity, model, fsum(load) AS load,
        fsum(mean) FILTER (load IS NULL) AS unreported,
        coalesce(fsum(std) FILTER (load IS NOT NULL) / nullif(fsum(std), 0), 1) AS share_of_spread
    FROM wanting
    JOIN forecasts_between(since, until, of_cycle) USING (origin, timestamp, entity, minutes)
    LEFT JOIN actual USING (origin, timestamp, entity)
    LEFT JOIN doubted USING (timestamp, entity, minutes)
    GROUP BY origin, timestamp, name, model, size
    -- A step with a quarantined load is counted as left out.
    HAVING count(mean) = size AND count(load) BETWEEN 1 AND size - 1 AND count(is_doubted) = 0
)
SELECT
    origin, timestamp, lead, entity, model, is_main, mean, quantiles, levels, hours, weather, load, minutes,
    cost_of(bid, load, short_cost, long_cost) * minutes / 60 AS cost,
    true AS is_whole
FROM forecasts_between(since, until, of_cycle) JOIN actual USING (origin, timestamp, entity)
WHERE is_among(entity, among)
UNION ALL
SELECT
    origin, timestamp, lead, entity, model, is_main, mean - unreported,
    [mean - unreported + share_of_spread * (quantile - mean) FOR quantile IN quantiles],
    levels, hours, weather, load, minutes,
    cost_of(mean - unreported + share_of_spread * (bid - mean), load, short_cost, long_cost) * minutes / 60,
    false
FROM forecasts_between(since, until, of_cycle) JOIN part USING (origin, timestamp, entity, model);

CREATE OR REPLACE MACRO scored_hours(since, until, of_cycle := 'main') AS TABLE
SELECT * EXCLUDE (is_whole) FROM reported_hours(since, until, of_cycle, NULL) WHERE is_whole;

-- The published forecast's absolute error in each scored step, with and without its adjustments.
CREATE OR REPLACE MACRO adjusted_steps(since, until, of_cycle := 'main') AS TABLE
SELECT
    origin, timestamp, lead, entity, model, minutes, coalesce(adjustment, 0) <> 0 AS is_adjusted,
    abs(mean - load) AS error, abs(mean - coalesce(adjustment, 0) - load) AS model_error
FROM scored_hours(since, until, of_cycle := of_cycle)
LEFT JOIN (
    SELECT origin, timestamp, entity, adjustment FROM forecasts_between(since, until, of_cycle)
    WHERE is_main AND adjustment <> 0
) USING (origin, timestamp, entity)
WHERE is_main;

-- Whether adjustments help: the model's own MAE, and the share of its error that they removed where they applied.
CREATE OR REPLACE MACRO adjustment_scores(since, until, by_origin, by_lead, of_cycle := 'main') AS TABLE
SELECT
    model, entity, if(by_origin, origin, NULL)::TIMESTAMPTZ AS origin, if(by_lead, lead, NULL)::INTEGER AS lead,
    whole_hours(sum(minutes) FILTER (is_adjusted)) AS hours_adjusted,
    avg(model_error) AS model_mae,
    1 - sum(error) FILTER (is_adjusted) / nullif(sum(model_error) FILTER (is_adjusted), 0) AS adjustment_skill
FROM adjusted_steps(since, until, of_cycle := of_cycle)
GROUP BY ALL;

-- Metrics for each model and entity, and for each origin or lead if asked.
-- With `with_references`, the baseline is scored again on the steps of each model that has fewer, under its name.
CREATE OR REPLACE MACRO measures(since, until, by_origin, by_lead, with_references, of_cycle) AS TABLE
WITH scored AS MATERIALIZED (FROM reported_hours(since, until, of_cycle, NULL)),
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
        WHERE with_references AND naive.model = baseline() AND other.model IN (
            SELECT model FROM scored GROUP BY model
            HAVING count(*) <> (SELECT count(*) FROM scored WHERE model = baseline())
        )
    )
),
point AS (
    SELECT
        cell, model, entity, origin_key::TIMESTAMPTZ AS origin, lead_key::INTEGER AS lead, is_reference,
        whole_hours(sum(minutes)) AS hours,
        whole_hours(sum(minutes) FILTER (load <= 0)) AS hours_left_out_of_mape,
        whole_hours(sum(minutes) FILTER (weather = 'observed')) AS hours_on_observed_weather,
        100 * avg(if(load > 0, abs(mean - load) / load, NULL)) AS mape,
        avg(abs(mean - load)) AS mae,
        sqrt(avg((mean - load) * (mean - load))) AS rmse,
        avg(mean - load) AS bias,
        avg(abs(load)) AS mean_abs_load,
        count(*) AS steps,
        sum(cost) AS cost,
        avg(is_inside90(load, quantiles, levels)) AS coverage90
    FROM paired
    GROUP BY cell, model, entity, origin_key, lead_key, is_reference
),
by_level AS (
    SELECT
        cell, level, count(*) AS steps,
        sum(greatest(level * miss, (level - 1) * miss)) AS loss,
        avg((miss < 0)::INTEGER) AS share_below
    FROM (SELECT cell, unnest(levels) AS level, load - unnest(quantiles) AS miss FROM paired)
    GROUP BY cell, level
),
-- CRPS = 2 ∫ pinball by the trapezoid rule, with a pinball of zero at levels 0 and 1.
spread AS (
    SELECT
        cell,
        sum((above - below) * loss / steps) AS crps,
        sum(loss) / sum(steps) AS pinball,
        sum(steps * abs(share_below - level)) / sum(steps) AS calibration_error
    FROM (
        SELECT *, lag(level, 1, 0) OVER rising AS below, lead(level, 1, 1) OVER rising AS above
        FROM by_level
        WINDOW rising AS (PARTITION BY cell ORDER BY level)
    )
    GROUP BY cell
),
-- A day is a local date, as far as one forecast covers it. Only days with all those loads count.
dated AS (
    SELECT *, count(*) OVER (PARTITION BY origin, local_date) AS steps_of_day
    FROM (
        SELECT origin, timestamp, timezone(timezone, timestamp)::DATE AS local_date
        FROM (
            SELECT DISTINCT origin, timestamp, timezone FROM forecasts_between(since, until, of_cycle)
            WHERE is_main AND NOT by_lead
        )
    )
),
day AS (
    SELECT
        cell,
        abs(max(mean) - max(load)) AS peak,
        abs(arg_max(lead, (mean, -lead)) - arg_max(lead, (load, -lead))) * (minutes / 60) AS peak_hour,
        abs(sum(mean - load)) * (minutes / 60) AS energy
    FROM paired JOIN dated USING (origin, timestamp)
    GROUP BY cell, origin, local_date, steps_of_day, minutes
    HAVING count(*) = steps_of_day
),
daily AS (
    SELECT
        cell, count(*) AS days, avg(peak) AS peak_error, avg(peak_hour) AS peak_hour_error, avg(energy) AS energy_error
    FROM day
    GROUP BY cell
)
SELECT
    point.* EXCLUDE (cell, coverage90, mean_abs_load, steps, cost), crps, pinball, coverage90, calibration_error,
    coalesce(days, 0) AS days, peak_error, peak_hour_error, energy_error, mean_abs_load, steps, cost
FROM point JOIN spread USING (cell) LEFT JOIN daily USING (cell);

-- The steps that were forecast but can't be scored, since a load is quarantined: for a sum, any member's.
CREATE OR REPLACE MACRO left_out(since, until, by_origin, by_lead, of_cycle) AS TABLE
WITH doubted AS MATERIALIZED (
    SELECT timestamp, entity, minutes, load FROM quarantine
    WHERE timestamp BETWEEN since::TIMESTAMPTZ AND until::TIMESTAMPTZ + longest_horizon()
),
forecast AS MATERIALIZED (
    SELECT origin, timestamp, lead, entity, model, mean, minutes
    FROM forecasts_between(since, until, of_cycle) SEMI JOIN doubted USING (timestamp, minutes)
),
reading AS (
    SELECT *, true AS is_doubted FROM doubted
    UNION ALL
    SELECT timestamp, entity, minutes, load, false FROM usable_loads SEMI JOIN doubted USING (timestamp, minutes)
    WHERE timestamp BETWEEN since::TIMESTAMPTZ AND until::TIMESTAMPTZ + longest_horizon()
),
membership AS (
    SELECT origin, entity, unnest(members) AS member, len(members) AS member_count
    FROM cycle_members SEMI JOIN forecast USING (origin)
    WHERE cycle = of_cycle
),
step AS (
    SELECT
        f.origin, f.lead, f.entity, f.model, abs(sum(load)) AS size,
        if(count(*) = coalesce(max(member_count), 1), abs(max(mean) - sum(load)), NULL) AS error
    FROM forecast AS f
    LEFT JOIN membership USING (origin, entity)
    JOIN reading AS r ON (r.timestamp, r.minutes, r.entity) = (f.timestamp, f.minutes, coalesce(member, f.entity))
    GROUP BY ALL
    HAVING bool_or(is_doubted)
)
SELECT
    model, entity, if(by_origin, origin, NULL)::TIMESTAMPTZ AS origin, if(by_lead, lead, NULL)::INTEGER AS lead,
    count(*) AS steps_left_out, sum(size) AS load_left_out,
    count(error) AS errors_left_out, coalesce(sum(error), 0) AS error_left_out
FROM step
GROUP BY ALL;

-- The same metrics, each with its skill over the baseline, and how much the screen kept out of them.
CREATE OR REPLACE MACRO scores(since, until, by_origin, by_lead, of_cycle := 'main') AS TABLE
WITH metric AS MATERIALIZED (FROM measures(since, until, by_origin, by_lead, true, of_cycle)),
reference AS (
    FROM metric WHERE is_reference
    UNION ALL
    SELECT own.* REPLACE (other.model AS model)
    FROM metric AS own, (SELECT model FROM metric GROUP BY model HAVING NOT bool_or(is_reference)) AS other
    WHERE own.model = baseline()
)
SELECT
    coalesce(m.model, o.model) AS model, coalesce(m.entity, o.entity) AS entity,
    coalesce(m.origin, o.origin) AS origin, coalesce(m.lead, o.lead) AS lead,
    m.* EXCLUDE (model, entity, origin, lead, is_reference, mean_abs_load, steps, cost) REPLACE (
        coalesce(m.hours, 0) AS hours,
        coalesce(m.hours_left_out_of_mape, 0) AS hours_left_out_of_mape,
        coalesce(m.hours_on_observed_weather, 0) AS hours_on_observed_weather,
        coalesce(m.days, 0) AS days
    ),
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
    1 - m.energy_error / nullif(n.energy_error, 0) AS energy_error_skill,
    m.mean_abs_load,
    coalesce(steps_left_out / (steps_left_out + coalesce(m.steps, 0)), 0) AS share_of_hours_left_out,
    coalesce(load_left_out / nullif(load_left_out + coalesce(m.steps * m.mean_abs_load, 0), 0), 0)
        AS share_of_energy_left_out,
    coalesce((error_left_out + coalesce(m.steps * m.mae, 0)) / nullif(errors_left_out + coalesce(m.steps, 0), 0), m.mae)
        AS mae_with_quarantined,
    m.cost
FROM (FROM metric WHERE NOT is_reference) AS m
JOIN reference AS n ON (m.model, m.entity, m.origin, m.lead) IS NOT DISTINCT FROM (n.model, n.entity, n.origin, n.lead)
FULL JOIN left_out(since, until, by_origin, by_lead, of_cycle) AS o
    ON m.model = o.model AND m.entity = o.entity
    AND m.origin IS NOT DISTINCT FROM o.origin AND m.lead IS NOT DISTINCT FROM o.lead;
