"""Each kind of fault is set aside, and nothing around it."""

import numpy as np
import pytest
from quality.screening import DAY, flagged, office, replay, zone

from multiaplf.quality import HELD, Verdict

ONSET = 30 * DAY


@pytest.mark.parametrize("factor", [2, 50, 1e6, np.inf, -1, -np.inf])
def test_a_wild_last_reading_is_set_aside_at_once(factor):
    loads = zone(33)
    loads[ONSET - 1] *= factor
    at_first, at_last = replay(loads)
    assert flagged(at_first) == flagged(at_last) == [ONSET - 1]
    assert at_last[ONSET - 1] == Verdict.SPIKE


@pytest.mark.parametrize("hours", [1, 2, 3, 5])
@pytest.mark.parametrize("start", [ONSET - 2, ONSET + 5])
def test_a_burst_of_huge_readings_is_set_aside(start, hours):
    loads = zone(33)
    loads[start : start + hours] = np.linspace(1.5e9, 1e9, hours)
    assert [flagged(verdicts) for verdicts in replay(loads)] == [list(range(start, start + hours))] * 2


@pytest.mark.parametrize("apart", [1, 2, 7])
def test_a_zone_loses_its_zero_and_its_negative_reading(apart):
    loads = zone(33)
    loads[[ONSET + 3, ONSET + 3 + apart, ONSET + 3 + 2 * apart]] = 0, -500, np.nan
    assert flagged(replay(loads)[0]) == [ONSET + 3, ONSET + 3 + apart]


def test_a_lone_hour_out_of_line_is_found_within_the_usual_range():
    loads = zone(33)
    loads[ONSET + 3] *= 1.45
    assert flagged(replay(loads)[0]) == [ONSET + 3]


def test_a_recovered_meter_is_used_from_its_first_hour():
    loads = zone(34)
    loads[ONSET : ONSET + 2 * DAY - 1] = 2000
    assert flagged(replay(loads)[0]) == list(range(ONSET, ONSET + 2 * DAY - 1))


def test_a_spike_beside_a_gap_is_found():
    loads = zone(33)
    loads[ONSET : ONSET + 30] = np.nan
    loads[ONSET + 30] *= 4
    assert flagged(replay(loads)[0]) == [ONSET + 30]


def test_some_hours_of_zeros_are_a_dropout():
    loads = zone(33)
    loads[ONSET + 4 : ONSET + 14] = 0
    assert replay(loads)[0][ONSET + 3 : ONSET + 15].tolist() == [0, *[Verdict.DROPOUT] * 10, 0]


@pytest.mark.parametrize("offset", [0, 13])
def test_a_day_of_noise_around_zero_is_a_dead_meter(offset):
    loads, start = zone(34, size=100), ONSET + offset
    loads[start : start + DAY] = np.resize([0.01, -0.02, 0.02], DAY)
    at_first, at_last = replay(loads)
    assert flagged(at_first) == flagged(at_last) == list(range(start, start + DAY))
    assert set(at_last[start : start + DAY]) == {Verdict.DEAD}


def test_a_stuck_meter_is_found_between_an_empty_and_a_healthy_one():
    loads = np.array([np.full(32 * DAY, np.nan), zone(32, size=100).round(), zone(32, seed=1)])
    loads[1, ONSET : ONSET + DAY], loads[1, ONSET + DAY] = 101, np.nan
    empty, stuck, healthy = replay(loads)[1]
    assert flagged(stuck) == list(range(ONSET, ONSET + DAY))
    assert stuck[ONSET] == Verdict.STUCK
    assert not empty.any() and not healthy.any()


@pytest.mark.parametrize("factor", [1000, 0.001, 1e6, -1])
@pytest.mark.parametrize("offset", [0, 9])
def test_a_change_of_unit_is_held_beyond_the_window_until_it_is_undone(factor, offset):
    loads, start, stop = zone(110, size=5), ONSET + offset, 100 * DAY + 5
    loads[start:stop] *= factor
    at_first, at_last = replay(loads)
    assert flagged(at_last) == list(range(start, stop))
    assert set(at_last[start:stop]) == {Verdict.UNIT_JUMP}
    assert at_first[start:stop].all() and not at_first[stop:].any()


@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize("loads", [zone(90) - 1900, office(90)], ids=["net load", "office"])
def test_a_change_of_unit_is_held_whatever_the_shape(loads, factor):
    loads = np.where(np.arange(len(loads)) < ONSET, loads, loads * factor)
    verdicts = replay(loads)[1]
    assert not verdicts[: ONSET - 1].any()
    assert set(verdicts[ONSET:]) <= HELD


def test_a_meter_that_flips_between_zero_and_one_value_for_months_is_held_until_it_lives():
    loads = zone(160, size=150).round()
    broken = np.resize([0] * 170 + [67] + [148] * 164 + [80], 120 * DAY)
    loads[ONSET : ONSET + len(broken)] = broken
    at_first, at_last = replay(loads)
    assert flagged(at_first) == flagged(at_last) == list(range(ONSET, ONSET + len(broken)))


def test_a_hold_outlasts_a_long_gap():
    loads = zone(100)
    loads[ONSET : 80 * DAY] = np.nan
    loads[80 * DAY :] *= 1000
    assert set(replay(loads)[0][80 * DAY :]) == {Verdict.UNIT_JUMP}


@pytest.mark.parametrize("wild", [slice(0, 1), slice(0, 30), slice(40, 43), slice(0, 5 * DAY)])
def test_wild_first_days_do_not_poison_the_screen(wild):
    loads = zone(30)
    loads[wild] *= 1e6
    loads[20 * DAY] *= 3
    assert flagged(replay(loads)[1]) == [*range(wild.start, wild.stop), 20 * DAY]


def test_a_wild_reading_on_the_first_day_is_set_aside_at_once():
    loads = zone(1)
    loads[7] = 1e9
    assert flagged(replay(loads)[0]) == [7]


def test_a_sentinel_that_comes_every_night_never_becomes_a_habit():
    loads = zone(60)
    loads[ONSET::DAY] = 999_999
    assert flagged(replay(loads)[0]) == list(range(ONSET, len(loads), DAY))


@pytest.mark.parametrize("factor", [10, 0.1, 100])
def test_any_other_lasting_level_is_held_at_first_and_believed_after_five_days(factor):
    loads = zone(45)
    loads[30 * DAY :] *= factor
    at_first, at_last = replay(loads)
    assert at_first[31 * DAY : 34 * DAY].all() and not at_first[35 * DAY :].any() and not at_last.any()
