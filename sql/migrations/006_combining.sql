-- Where a forecast is explained: its parts beyond the usual four, and the weight of each member of a combination.

ALTER TABLE forecasts ADD COLUMN further_parts MAP(VARCHAR, DOUBLE);
ALTER TABLE forecasts ADD COLUMN weights MAP(VARCHAR, DOUBLE);
