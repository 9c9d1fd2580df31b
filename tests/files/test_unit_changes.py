"""A change between °C and °F is refused, and weather never is."""

import numpy as np
import pandas as pd
import pytest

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


@pytest.mark.slow
def test_an_operators_weather_forecasts_with_a_cold_front(shared):
    path = shared / "data/nyiso-forecast-weather/weather_forecasts.parquet"
    assert len(read_path(path, "weather", timezone="America/New_York").rows) == len(pd.read_parquet(path))
