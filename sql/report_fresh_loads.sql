-- The loads that an update has had since the main cycle last looked, and has found sound.
INSERT INTO report_readings
SELECT entity, timestamp, load
FROM (
    SELECT entity, timestamp, minutes, arg_max(load, rank) AS load
    FROM named_loads
    WHERE load IS NOT NULL AND minutes = $minutes AND timestamp >= $since AND known_at <= $origin
    GROUP BY ALL
)
ANTI JOIN report_readings USING (entity, timestamp)
ANTI JOIN doubtful_loads USING (entity, timestamp, minutes);
