"""Rulings, late and revised loads, the pool and the state."""

import numpy as np
import pytest
from quality.screening import DAY, EPOCH, flagged, judge, office, replay, window, zone

from multiaplf.quality import MEANING, Screen, Verdict

ONSET = 30 * DAY


def troubled(seed, days=70):
    """Three entities with faults of every kind at random places."""
    random = np.random.default_rng(seed)
    loads = np.array([zone(days, seed=seed), office(days, seed=seed), zone(days, seed=seed + 1) - 1900])
    for row in loads:
        for factor in random.choice([0, 1000, 0.001, 3, np.nan], 5):
            start = random.integers(len(row))
            row[start : start + random.choice([1, 3, 30, 200])] *= factor
    return loads


def test_every_verdict_has_a_meaning():
    assert set(MEANING) == set(Verdict) - {Verdict.OK}


@pytest.mark.parametrize(("enabled", "spike"), [(True, Verdict.SPIKE), (False, Verdict.OK)])
def test_rulings_overrule_partial_hours_and_the_screen(enabled, spike):
    loads = zone(31)
    partial, rulings = np.zeros(len(loads), bool), np.zeros(len(loads), np.int8)
    hours = ONSET + np.arange(0, 21, 3)
    loads[hours] *= [50, 50, 0.25, 1, 1, 1, np.nan]
    partial[hours] = [0, 0, 1, 1, 1, 0, 1]
    rulings[hours] = [0, 1, 0, 1, -1, -1, -1]
    verdicts = replay(loads, screen=Screen(enabled), partial=partial, rulings=rulings)[0]
    assert verdicts[hours].tolist() == [spike, 0, Verdict.PARTIAL, 0, Verdict.REJECTED, Verdict.REJECTED, 0]
    assert set(flagged(verdicts)) <= set(hours)


@pytest.mark.parametrize(("scale", "shift"), [(1000, 0), (0.001, 0), (0, 0), (0, 1900), (-1, 0)])
@pytest.mark.parametrize("days_held", [2, 50])
def test_accepting_some_hours_of_a_hold_makes_the_screen_follow_for_good(scale, shift, days_held):
    loads, screen, ruled = zone(140), Screen(), ONSET + days_held * DAY
    loads[ONSET:] = loads[ONSET:] * scale + shift
    assert replay(loads, screen=screen, last=ruled)[1][ONSET:ruled].all()
    rulings = np.zeros(len(loads), np.int8)
    rulings[ruled - 30 : ruled - 27] = 1
    at_first, at_last = replay(loads, screen=screen, first=ruled + DAY, rulings=rulings)
    assert not at_first.any()
    assert not at_last[ruled - 30 :].any()


def test_accepting_a_spike_lets_no_other_through():
    loads = zone(40)
    loads[[ONSET, ONSET + 50]] *= 50
    assert flagged(replay(loads, rulings=(np.arange(len(loads)) == ONSET).astype(np.int8))[1]) == [ONSET + 50]


@pytest.mark.parametrize("age", [5, 80, 500])
def test_late_and_revised_loads_are_judged_when_they_appear(age):
    loads, screen, hour = zone(40), Screen(), ONSET - age
    right, loads[hour] = loads[hour], np.nan
    replay(loads, screen=screen, last=ONSET)
    for day, (value, expected) in enumerate([(3 * right, [hour]), (right, []), (0, [hour]), (np.nan, [])], start=1):
        loads[hour] = value
        assert flagged(judge(screen, loads, ONSET + day * DAY)) == expected


def test_a_feed_that_is_always_three_days_late_is_screened():
    loads, screen = zone(40), Screen()
    loads[ONSET - 1] *= 3
    for end in range(DAY, len(loads), DAY):
        verdicts = judge(screen, np.where(np.arange(len(loads)) < end - 72, loads, np.nan), end)
        assert flagged(verdicts) == ([ONSET - 1] if end >= ONSET + 72 else [])


def test_a_corrected_source_lifts_the_hold():
    right, screen = zone(40), Screen()
    wrong = np.where(np.arange(len(right)) < ONSET, right, 1000 * right)
    assert replay(wrong, screen=screen, last=35 * DAY)[1].any()
    assert not judge(screen, right, 36 * DAY).any()


@pytest.mark.parametrize("seed", range(4))
def test_verdicts_depend_on_neither_unit_nor_pool(seed):
    loads = troubled(seed)
    together = np.array(replay(loads))
    assert together.any()
    for row, unit in enumerate([1e-6, 1000, 1 / 3]):
        np.testing.assert_array_equal(replay(loads[row] * unit), together[:, row])


def test_entities_join_retire_and_change_places():
    loads, names, screen = troubled(0), np.array(["a", "b", "c"]), Screen()
    alone = Screen()
    for end in range(DAY, loads.shape[1], DAY):
        rows = [[0, 1], [2, 0], [0], [1, 2, 0]][end // DAY % 4]
        verdicts = judge(screen, loads[rows], end, entities=tuple(names[rows].tolist()))
        np.testing.assert_array_equal(verdicts[rows.index(0)], judge(alone, loads[0], end))


@pytest.mark.parametrize("elapsed", [23, 24, 25, 2000])
def test_standing_verdicts_line_up_with_the_next_window(elapsed):
    loads, screen = zone(120), Screen()
    loads[ONSET - 5] = 0
    verdicts = replay(loads, screen=screen, last=ONSET)[1]
    joined, known = screen.verdicts_before(EPOCH + ONSET + elapsed, ("new", "meter 0"))
    assert verdicts.any() and not joined.any()
    np.testing.assert_array_equal(known, window(verdicts, ONSET + elapsed, 0)[0])


def test_a_reload_after_each_day_changes_nothing():
    loads, running, state = troubled(1), Screen(), Screen().state()
    sizes = set()
    for end in range(DAY, loads.shape[1], DAY):
        reloaded = Screen()
        reloaded.restore(state)
        np.testing.assert_array_equal(judge(reloaded, loads, end), judge(running, loads, end))
        state = reloaded.state()
        np.testing.assert_equal(state, running.state())
        sizes.add(sum(array.nbytes for array in state.values()))
    assert len(sizes) == 1 and sizes.pop() < 12_000 * len(loads)


def test_a_meter_that_was_ruled_stuck_is_held_until_it_moves():
    loads, rulings = zone(30), np.zeros(30 * DAY, np.int8)
    first = 28 * DAY - 8
    loads[first : first + 10], rulings[first : first + 7] = loads[first], -1
    verdicts = replay(loads, rulings=rulings)[0]
    assert verdicts[first + 6 : first + 11].tolist() == [Verdict.REJECTED, *[Verdict.STUCK] * 3, Verdict.OK]
