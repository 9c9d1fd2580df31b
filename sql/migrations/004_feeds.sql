-- Scheduled inputs, such as production plans and prices. The columns are the weather's.
CREATE TABLE inputs AS FROM weather LIMIT 0;

-- The [since, until] pairs, between covered_from and covered_until, that the source did not answer for.
ALTER TABLE pulls ADD COLUMN holes TIMESTAMPTZ[][];

-- The load came before its usual delay had passed, and known_at is when.
ALTER TABLE loads ADD COLUMN early BOOLEAN DEFAULT false;
