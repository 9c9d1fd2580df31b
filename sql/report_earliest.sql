-- A time from which the origins include all whose forecasts reach $since.
SELECT coalesce(min(origin), $since)
FROM cycle_forecasts
WHERE cycle = $cycle AND origin BETWEEN $since::TIMESTAMPTZ - longest_horizon() AND $since AND timestamp >= $since;
