"""What the screen does for the forecasts."""

import numpy as np
import pandas as pd
import pytest
from quality.screening import DAY, zone

import multiaplf

ORIGIN = 31 * DAY + 11


def backtest(loads, **settings):
    stamps = pd.date_range("2023-02-01", periods=len(loads), freq="h", tz="UTC")
    frame = pd.DataFrame({"timestamp": stamps, "entity": "zone", "load": loads})
    return multiaplf.backtest(frame, timezone="UTC", start="2023-03-04", end="2023-03-06", **settings)


@pytest.fixture(scope="module")
def clean():
    return backtest(zone(36)).forecasts["mean"]


def test_a_wild_last_reading_is_reported_and_hardly_moves_the_forecast(clean):
    loads = zone(36)
    loads[ORIGIN - 1] *= 50
    screened = backtest(loads)
    assert screened.quarantined[["load", "reason"]].to_numpy().tolist() == [[loads[ORIGIN - 1], "spike"]]
    np.testing.assert_allclose(screened.forecasts["mean"], clean, rtol=0.03)


def test_with_the_screen_off_only_a_reading_of_many_times_the_peak_is_set_aside():
    loads = zone(36)
    loads[[ORIGIN - 9, ORIGIN - 1]] *= 3, 50
    assert backtest(loads, screen=False).quarantined["load"].tolist() == [loads[ORIGIN - 1]]


def test_a_change_of_unit_is_flagged_and_not_learned(clean):
    loads = zone(36)
    loads[ORIGIN - 11 :] *= 1000
    result = backtest(loads)
    assert set(result.quarantined["reason"]) == {"unit_jump"}
    assert result.forecasts["quality"].str.contains("held").all()
    np.testing.assert_allclose(result.forecasts["mean"], clean, rtol=0.25)
