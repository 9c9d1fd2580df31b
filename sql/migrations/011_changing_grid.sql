-- With declared generation: mean = gross - solar - wind.
ALTER TABLE packed_forecasts ADD COLUMN gross DOUBLE;
ALTER TABLE packed_forecasts ADD COLUMN solar DOUBLE;
ALTER TABLE packed_forecasts ADD COLUMN wind DOUBLE;

-- The limits in force in that step, and the day's chance from which they were warned of.
ALTER TABLE packed_forecasts ADD COLUMN limit_above DOUBLE;
ALTER TABLE packed_forecasts ADD COLUMN limit_below DOUBLE;
ALTER TABLE packed_forecasts ADD COLUMN warn_at DOUBLE;

-- With the action 'transfer', the entity that takes the share in `amount`.
ALTER TABLE ledger ADD COLUMN onto VARCHAR;
