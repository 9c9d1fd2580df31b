"""A change between °C and °F is refused, and weather never is."""

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import day, origin

from multiaplf import Forecaster
from multiaplf.errors import InputError
from multiaplf.sources.files import read_frame, read_path


def hours(degrees, start=0, **columns):
    stamps = pd.date_range("2024-01-01", periods=start + len(degrees), freq="h", tz="UTC")[start:]
    wiggle = np.sin(np.arange(len(degrees)) / 4).round(2)
    return pd.DataFrame({"timestamp": stamps, "temperature": degrees + wiggle, **columns})


def read(*frames):
    return read_frame(pd.concat(frames), "weather", "weather", timezone="UTC").rows


@pytest.mark.parametrize(("before", "after"), [(3.4, -13.1), (5, -15), (-15, 5), (10, -12)])
def test_a_front_as_large_as_a_change_of_unit_is_read(before, after):
    assert len(read(hours(np.repeat([before, after], 24)))) == 48
    vintage = hours(np.full(24, after), 24, issued_at=pd.Timestamp("2024-01-01 12:00Z"))
    assert len(read(hours(np.full(24, before)), vintage)) == 48


def test_a_change_of_unit_in_hard_frost_shows_by_lasting_or_in_the_same_hours():
    with pytest.raises(InputError, match="between °C and °F"):
        read(hours(np.repeat([-15, 5], 20 * 24)))
    with pytest.raises(InputError, match="from the observed"):
        read(hours(np.full(24, -15)), hours(np.full(24, 5), issued_at=pd.Timestamp("2023-12-31 12:00Z")))


def in_two_units(gap):
    """Loads; their weather until the origin of day 10; and, `gap` days on, a day of it with B's in unlabelled °F."""
    loads, weather = ws.data(days=20)
    weather["temperature"] = (1 + weather["temperature"] / 10).round(2)
    later = weather[weather["timestamp"].between(origin(10 + gap), origin(11 + gap), inclusive="left")]
    later = later.assign(temperature=later["temperature"].mask(later["entity"] == "B", 1.8 * later["temperature"] + 32))
    return loads, weather[weather["timestamp"] < origin(10)], later


@pytest.mark.parametrize("gap", [0, 5])
def test_a_run_sets_aside_the_site_whose_unit_differs_from_the_stored_weather(tmp_path, monkeypatch, gap):
    monkeypatch.setattr("multiaplf.ingest._ROWS_AT_ONCE", 24)
    loads, earlier, later = in_two_units(gap)
    workspace = ws.make(tmp_path, loads, earlier, model="seasonal-naive")
    ws.run(workspace, day(9))
    ws.supply(workspace, weather=later)
    ws.run(workspace, day(10 + gap))
    stored = ws.query(workspace, f"SELECT DISTINCT entity FROM weather WHERE timestamp >= '{origin(10)}'")
    assert set(stored["entity"]) == {"A", "C"}
    problems = ws.query(workspace, "SELECT unnest(problems) AS problem FROM pulls")["problem"]
    assert "of 'B' leaps from the stored" in problems.item()


def test_a_forecaster_refuses_to_learn_another_unit_until_it_is_stated():
    loads, earlier, later = in_two_units(gap=0)
    forecaster = Forecaster(timezone=ws.ZONE, model="seasonal-naive").learn(
        loads[loads["timestamp"] < origin(10)], earlier
    )
    with pytest.raises(InputError, match=r"of 'B' leaps from the stored .* pass their temperature_unit"):
        forecaster.learn(weather=later)
    forecaster.learn(weather=later[later["entity"] != "B"])
    forecaster.learn(weather=later[later["entity"] == "B"], temperature_unit="F")
    assert set(forecaster.forecast()["weather"]) == {"observed"}


@pytest.mark.slow
def test_an_operators_weather_forecasts_with_a_cold_front(shared):
    path = shared / "data/nyiso-forecast-weather/weather_forecasts.parquet"
    assert len(read_path(path, "weather", timezone="America/New_York").rows) == len(pd.read_parquet(path))
