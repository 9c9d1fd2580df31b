-- Each local day's highest load, as far as the origin knew it. `ranked` has the members of each entity or sum, and the
-- latest start of a load of theirs that was due. A sum counts only the steps in which all its members have a load,
-- but for its newest ones, up to 2% of it: or each small customer who joined would cost it all its history.
WITH member AS (
    SELECT name, entity, due, min(timestamp) AS first, avg(abs(load)) AS size
    FROM ranked LEFT JOIN (FROM usable_loads WHERE timestamp >= $since) USING (entity)
    GROUP BY name, entity, due
),
needed AS (
    SELECT *, sum(is_needed::INTEGER) OVER (PARTITION BY name) AS needed_count
    FROM (
        SELECT
            name, entity, due,
            coalesce(sum(size) OVER newest_first >= 0.02 * sum(size) OVER (PARTITION BY name), true) AS is_needed
        FROM member
        WINDOW newest_first AS (PARTITION BY name ORDER BY first DESC NULLS LAST)
    )
)
SELECT
    name AS entity, local::DATE AS day, max(load) AS peak, arg_max(minute, (load, -minute)) AS peak_minute,
    max(minute) AS last_minute, sum(minutes)::INTEGER AS minutes
FROM (
    SELECT
        name, minutes, fsum(load) AS load, timezone($timezone, timestamp) AS local,
        60 * hour(local) + minute(local) AS minute
    FROM usable_loads JOIN needed USING (entity)
    WHERE timestamp BETWEEN $since AND due
    GROUP BY name, timestamp, minutes, needed_count
    HAVING count(*) FILTER (is_needed) = needed_count
    -- Hours that were stored before the resolution was refined give way to their finer loads.
    QUALIFY minutes = min(minutes) OVER (PARTITION BY name, local::DATE)
)
GROUP BY ALL;
