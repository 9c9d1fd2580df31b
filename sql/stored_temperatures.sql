-- Observations and vintages from $since to $until, and each site's nearest hour within $reach on either side.
WITH near AS NOT MATERIALIZED (
    FROM weather SEMI JOIN (SELECT unnest($sites::VARCHAR[]) AS entity) USING (entity)
    WHERE variable = 'temperature'
        AND timestamp BETWEEN $since::TIMESTAMPTZ - $reach::INTERVAL AND $until::TIMESTAMPTZ + $reach::INTERVAL
),
span AS (
    SELECT
        entity,
        coalesce(max(timestamp) FILTER (timestamp < $since), $since) AS first,
        coalesce(min(timestamp) FILTER (timestamp > $until), $until) AS last
    FROM near
    WHERE value IS NOT NULL
    GROUP BY entity
)
SELECT timestamp, entity, issued_at, arg_max(value, pull_id) AS temperature
FROM near JOIN span USING (entity)
WHERE timestamp BETWEEN first AND last
GROUP BY ALL
ORDER BY max(pull_id), issued_at;
