-- Each local day's highest load, as far as the origin knew it. `ranked` has the members of each entity or sum, and the
-- latest start of a load of theirs that was due. A sum counts only the steps in which all its members have a load.
SELECT
    name AS entity, local::DATE AS day, max(load) AS peak, arg_max(minute, (load, -minute)) AS peak_minute,
    max(minute) AS last_minute, sum(minutes)::INTEGER AS minutes
FROM (
    SELECT
        name, minutes, fsum(load) AS load, timezone($timezone, timestamp) AS local,
        60 * hour(local) + minute(local) AS minute
    FROM usable_loads JOIN ranked USING (entity)
    WHERE timestamp BETWEEN $since AND due
    GROUP BY name, timestamp, minutes, size
    HAVING count(*) = size
    -- Hours that were stored before the resolution was refined give way to their finer loads.
    QUALIFY minutes = min(minutes) OVER (PARTITION BY name, local::DATE)
)
GROUP BY ALL;
