-- Within one cycle and day the newer run is the later forecast, since the origin may have moved.
SELECT DISTINCT first_step, last_step
FROM deliveries JOIN all_issues USING (run_id, origin)
WHERE destination = $destination AND rows > 0
    AND if(cycle = $cycle AND day = $day, run_id > $run_id, origin > $origin);
