-- The totals and groups of the period, as they last stood. One member is enough to tell the unit.
SELECT entity, arg_max(len(members), origin) AS size, arg_max(members[1], origin) AS member
FROM issued_members
WHERE origin BETWEEN $since AND $origin
GROUP BY entity
ORDER BY entity;
