-- Our forecast against each other one, on the steps that both have: a row for each rival, scope and part.
-- The `entrants` have the columns of cycle_forecasts, and ours is the main one.
WITH entrants AS NOT MATERIALIZED ({entrants}),
todays_costs AS MATERIALIZED (
    SELECT origin, timestamp, coalesce(short, $short::DOUBLE) AS short, coalesce(long, $long::DOUBLE) AS long
    FROM (SELECT DISTINCT origin, timestamp, epoch_us(timestamp) AS start FROM entrants WHERE is_main) AS step
    ASOF LEFT JOIN cost_table ON step.start = cost_table.start AND epoch_us(origin) >= known
),
step AS NOT MATERIALIZED (
    SELECT
        origin, timestamp, entity, model, is_main, lead, timezone, is_sum, is_doubted, abs(load) AS size,
        minutes / 60 AS hours, load, mean,
        -- Forecasts from before [costs] was set are priced by today's, with the bid that they would have had.
        coalesce(short_cost, c.short) AS short, coalesce(long_cost, c.long) AS long,
        CASE
            WHEN bid IS NOT NULL OR c.short IS NULL THEN bid WHEN list_contains($outside::VARCHAR[], model) THEN mean
            ELSE quantile_between(quantiles, levels, bid_level(c.short, c.long))
        END AS bid,
        abs(mean - load) AS error,
        list_avg([greatest(level * (load - quantiles[i]), (level - 1) * (load - quantiles[i])) FOR level, i IN levels])
            AS pinball,
        is_inside90(load, quantiles, levels) AS is_inside,
        coalesce(kind = 'live' AND created_at < origin + INTERVAL 1 HOUR, false) AS was_on_time
    FROM entrants
    JOIN actual_loads($since::TIMESTAMPTZ, $until::TIMESTAMPTZ, $cycle, true) USING (origin, timestamp, entity)
    LEFT JOIN todays_costs AS c USING (origin, timestamp)
),
offered AS (
    SELECT timestamp, entity, variable AS against, min(known_at) FILTER (issued_at IS NOT NULL) AS first_dated
    FROM outside_forecasts
    WHERE timestamp BETWEEN $since::TIMESTAMPTZ AND $until::TIMESTAMPTZ + longest_horizon()
    GROUP BY ALL
),
pair AS (
    SELECT
        o.*, r.against,
        CASE
            WHEN $by = 'entity' THEN o.entity WHEN NOT o.is_sum THEN 'entities'
            WHEN o.entity = $total THEN 'total' ELSE 'groups'
        END AS scope,
        CASE $by
            WHEN 'month' THEN strftime(timezone(o.timezone, o.timestamp), '%Y-%m')
            WHEN 'lead' THEN o.lead::VARCHAR ELSE ''
        END AS part,
        t.error AS their_error, t.pinball AS their_pinball, t.is_inside AS their_is_inside,
        cost_of(o.bid, o.load, o.short, o.long) AS cost,
        cost_of(o.mean, o.load, o.short, o.long) AS cost_at_mean,
        cost_of(t.bid, o.load, o.short, o.long) AS their_cost,
        t.error IS NOT NULL AS is_shared,
        is_shared AND NOT o.is_doubted AS counts,
        NOT is_shared AND f.against IS NOT NULL AS is_late,
        is_shared AND f.against IS NOT NULL AND NOT coalesce(first_dated <= o.origin, false) AND NOT t.was_on_time
            AS is_undated
    FROM step AS o
    CROSS JOIN (SELECT unnest($rivals::VARCHAR[]) AS against) AS r
    LEFT JOIN (FROM step WHERE NOT is_main) AS t
        ON (t.origin, t.timestamp, t.entity, t.model) = (o.origin, o.timestamp, o.entity, r.against)
    LEFT JOIN offered AS f ON (f.timestamp, f.entity, f.against) = (o.timestamp, o.entity, r.against)
    WHERE o.is_main
),
entity_day AS MATERIALIZED (
    SELECT
        against, scope, part, entity, origin, is_sum,
        sum(hours) AS all_hours,
        sum(hours * is_shared::INTEGER) AS shared_hours,
        sum(hours * is_late::INTEGER) AS late_hours,
        sum(hours * is_undated::INTEGER) AS undated_hours,
        sum(hours * size) FILTER (is_shared) AS shared_size,
        sum(hours * error) FILTER (is_shared) AS shared_error,
        sum(hours * their_error) AS their_shared_error,
        sum(hours * COLUMNS('^(size|cost_at_mean|(their_)?(error|pinball|is_inside|cost))$')) FILTER (counts),
        sum(hours) FILTER (counts AND cost IS NULL) AS unpriced_hours,
        sum(hours) FILTER (counts) AS counted_hours
    FROM pair
    GROUP BY against, scope, part, entity, origin, is_sum
),
by_entity AS MATERIALIZED (
    SELECT against, scope, part, entity, bool_or(is_sum) AS is_sum,
        sum(COLUMNS(* EXCLUDE (against, scope, part, entity, origin, is_sum)))
    FROM entity_day
    GROUP BY against, scope, part, entity
),
-- Each origin's share of the errors, for the test of chance.
by_origin AS (
    SELECT against, scope, part, list(ours ORDER BY origin) AS ours, list(theirs ORDER BY origin) AS theirs
    FROM (
        SELECT against, scope, part, origin, sum(d.error / e.size) AS ours, sum(d.their_error / e.size) AS theirs
        FROM entity_day AS d JOIN by_entity AS e USING (against, scope, part, entity)
        WHERE e.size > 0 AND d.counted_hours > 0
        GROUP BY ALL
    )
    GROUP BY ALL
),
overall AS (
    SELECT
        against, scope, part, bool_or(is_sum) AS is_sum,
        count(*) AS entities,
        coalesce(sum(counted_hours), 0) AS hours,
        1 - sum(shared_hours) / sum(all_hours) AS lacking,
        100 * avg(error / nullif(size, 0)) AS error,
        100 * avg(their_error / nullif(size, 0)) AS their_error,
        100 * avg(pinball / nullif(size, 0)) AS pinball,
        100 * avg(their_pinball / nullif(size, 0)) AS their_pinball,
        avg(is_inside / counted_hours) AS coverage90,
        avg(their_is_inside / counted_hours) AS their_coverage90,
        avg(greatest(
            1 - coalesce(counted_hours, 0) / nullif(shared_hours, 0), 1 - coalesce(size, 0) / nullif(shared_size, 0)
        )) AS quarantined,
        100 * avg(shared_error / nullif(shared_size, 0)) AS error_with_quarantined,
        100 * avg(their_shared_error / nullif(shared_size, 0)) AS their_error_with_quarantined,
        sum(late_hours) / sum(all_hours) AS late,
        coalesce(sum(undated_hours) / nullif(sum(shared_hours), 0), 0) AS undated,
        sum(cost) AS cost,
        sum(their_cost) AS their_cost,
        sum(their_cost) - sum(cost) AS saved,
        sum(cost_at_mean) AS cost_at_mean,
        coalesce(sum(unpriced_hours) / sum(counted_hours), 0) AS unpriced
    FROM by_entity
    GROUP BY against, scope, part
)
SELECT overall.*, coalesce(ours, []) AS daily, coalesce(theirs, []) AS their_daily
FROM overall LEFT JOIN by_origin USING (against, scope, part);
