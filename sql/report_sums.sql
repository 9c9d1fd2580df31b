-- The totals and groups of the period, as they last stood.
SELECT entity, arg_max(members, origin) AS members
FROM cycle_members
WHERE cycle = $cycle AND origin BETWEEN $since AND $origin
GROUP BY entity
ORDER BY entity;
