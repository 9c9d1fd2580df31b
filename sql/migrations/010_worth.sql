-- With [costs]: what was bid, and what a unit of energy short or long was then expected to cost.
ALTER TABLE packed_forecasts ADD COLUMN bid DOUBLE;
ALTER TABLE packed_forecasts ADD COLUMN short_cost DOUBLE;
ALTER TABLE packed_forecasts ADD COLUMN long_cost DOUBLE;
ALTER TABLE metrics ADD COLUMN cost DOUBLE;

-- Forecasts that `run --no-deliver` has held back. Only `deliver` makes the first attempt to send one.
CREATE TABLE holds (made_at TIMESTAMPTZ NOT NULL DEFAULT now(), run_id INTEGER NOT NULL, origin TIMESTAMPTZ NOT NULL);

-- Whose forecasts a source of weather gives. A source's latest pull names the vendor of all its rows.
ALTER TABLE pulls ADD COLUMN vendor VARCHAR;
