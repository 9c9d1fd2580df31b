-- With declared generation: mean = gross - solar - wind.
ALTER TABLE packed_forecasts ADD COLUMN gross DOUBLE;
ALTER TABLE packed_forecasts ADD COLUMN solar DOUBLE;
ALTER TABLE packed_forecasts ADD COLUMN wind DOUBLE;
