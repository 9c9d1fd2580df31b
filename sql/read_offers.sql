-- What each source last said about each step from $first to $last, as a (load, partial).
SELECT
    timestamp, coalesce(a.entity, said.entity) AS entity,
    coalesce(source, $source) AS source,  -- the pull under way is not yet listed
    arg_max((load, partial), pull_id) AS reading
FROM (
    FROM offers
    UNION ALL
    SELECT timestamp, entity, load, partial, minutes, pull_id
    FROM loads
    WHERE pull_id IN (SELECT pull_id FROM pulls WHERE NOT has_offers)
) AS said
LEFT JOIN (SELECT pull_id, source FROM pulls) USING (pull_id)
LEFT JOIN stated_aliases AS a ON a.alias = said.entity
WHERE timestamp BETWEEN $first AND $last AND minutes = $minutes
GROUP BY ALL
