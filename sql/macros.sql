-- Small facts and formulas that the views, the scores and the report share.

-- The model against which skill is measured.
CREATE OR REPLACE MACRO baseline() AS 'seasonal-naive';

-- No forecast reaches further: the rest of today, 14 days, and a clock change.
CREATE OR REPLACE MACRO longest_horizon() AS INTERVAL 16 DAY;

-- One of a forecast's quantiles, such as that at 0.05.
CREATE OR REPLACE MACRO quantile_at(quantiles, levels, level) AS quantiles[list_position(levels, level::DOUBLE)];

CREATE OR REPLACE MACRO is_inside90(load, quantiles, levels) AS
(load BETWEEN quantile_at(quantiles, levels, 0.05) AND quantile_at(quantiles, levels, 0.95))::INTEGER;

-- Whether a reissue or a relearn at `origin` takes in an entry of the ledger: not if it is dated to a later day.
CREATE OR REPLACE MACRO is_at_hand(made_at, known_at, origin) AS
known_at = made_at OR known_at < origin + INTERVAL 1 DAY;

-- Of two loads for one step, that of higher merit wins, and of equals the later. See sources/precedence.py.
CREATE OR REPLACE MACRO merit(load, partial) AS CASE WHEN load IS NULL THEN 0 WHEN partial THEN 1 ELSE 2 END;

-- Whether it is one of those names. NULL stands for all.
CREATE OR REPLACE MACRO is_among(name, names) AS names IS NULL OR name IN (SELECT unnest(names::VARCHAR[]));

-- Minutes as hours, rounded up.
CREATE OR REPLACE MACRO whole_hours(minutes) AS ((coalesce(minutes, 0) + 59) // 60)::BIGINT;

-- A quantile at any level: along a straight line in the log-odds, between the `piece`th level and the next.
CREATE OR REPLACE MACRO log_odds(level) AS ln(level / (1 - level));

CREATE OR REPLACE MACRO along_piece(quantiles, levels, wanted, piece) AS
quantiles[piece] + (quantiles[piece + 1] - quantiles[piece])
    * (log_odds(wanted) - log_odds(levels[piece])) / (log_odds(levels[piece + 1]) - log_odds(levels[piece]));

CREATE OR REPLACE MACRO quantile_between(quantiles, levels, wanted) AS greatest(
    along_piece(quantiles, levels, wanted, 1 + len([own FOR own IN levels[2:-2] IF own <= wanted])),
    if(quantiles[1] >= 0, 0, NULL)
);

-- The level of the bid of least expected cost.
CREATE OR REPLACE MACRO bid_level(short, long) AS
least(greatest(coalesce(greatest(short, 0) / nullif(greatest(short, 0) + greatest(long, 0), 0), 0.5), 0.001), 0.999);

-- For an hour of that load.
CREATE OR REPLACE MACRO cost_of(bid, load, short, long) AS if(load > bid, short * (load - bid), long * (bid - load));
