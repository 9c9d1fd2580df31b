-- The newest inputs that were known at the origin.
SELECT
    (
        SELECT max(timestamp) FROM loads
        WHERE timestamp >= $since AND timestamp < $origin AND known_at <= $origin AND load IS NOT NULL
    ) AS newest_load,
    (
        SELECT max(issued_at) FROM weather
        WHERE timestamp BETWEEN $origin AND $origin::TIMESTAMPTZ + longest_horizon() AND known_at <= $origin
    ) AS newest_weather_forecast;
