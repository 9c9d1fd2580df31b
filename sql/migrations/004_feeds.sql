-- Scheduled inputs, such as production plans and prices. The columns are the weather's.
CREATE TABLE inputs AS FROM weather LIMIT 0;
