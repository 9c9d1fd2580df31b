"""Faulty weather and inputs count as missing, and real weather is left alone."""

import numpy as np
import pandas as pd
import pytest
import workspaces as ws

from multiaplf import backtest
from multiaplf.quality.variables import faulty_inputs, faulty_weather

HOURS = np.arange(36 * 24)
LAST_DAY = slice(-24, None)


def temperature(mean, swing=5):
    noise = np.random.default_rng(0).normal(0, 0.5, len(HOURS))
    return (mean + swing * np.sin(2 * np.pi * HOURS / 24) + 3 * np.sin(HOURS / 40) + noise).round(1)


def sunlight():
    daily_peaks = np.random.default_rng(0).uniform(50, 900, 36)
    return np.maximum(np.sin(2 * np.pi * HOURS / 24), 0).round(2) * daily_peaks.repeat(24)


def changed(series, hours, values):
    series[hours] = values
    return series


@pytest.mark.parametrize(
    ("series", "hours", "values"),
    [
        (temperature(25), LAST_DAY, 0),
        (temperature(10), slice(-60, -36), 0),
        (temperature(25), slice(-20, -19), -63.5),
        (temperature(25), slice(-1, None), 0),
        (temperature(25), LAST_DAY, temperature(25)[LAST_DAY] * 1.8 + 32),
        (temperature(25), slice(-90, -50), temperature(25)[-90:-50] - 20),
        (sunlight(), slice(-20, -18), -999),
    ],
    ids=["zeros in July", "zeros in spring", "spike", "last hour", "Fahrenheit", "another place", "sentinel"],
)
def test_a_fault_is_found_and_nothing_else(series, hours, values):
    assert np.flatnonzero(faulty_weather(changed(series, hours, values)[None])).tolist() == HOURS[hours].tolist()


def test_so_is_a_day_without_any_light():
    faulty = faulty_weather(changed(sunlight(), LAST_DAY, 0)[None])[0]
    assert faulty[LAST_DAY].all() and not faulty[:-48].any()


@pytest.mark.parametrize(
    "series",
    [
        changed(temperature(2, swing=2).round(), slice(-40, None), [3, 2, 1, 1, *[0] * 36]),
        changed(temperature(8), slice(-18, None), temperature(8)[-18:] - 16.5),
        changed(np.random.default_rng(0).exponential(0.3, len(HOURS)) * (HOURS % 50 < 4), -9, 25),
        changed(temperature(20), HOURS % 3 > 0, np.nan),
        sunlight(),
    ],
    ids=["a winter at 0", "cold front", "downpour", "three-hourly", "nights"],
)
def test_real_weather_is_left_alone(series):
    assert not faulty_weather(series[None]).any()


def test_a_price_may_spike_but_not_by_a_million():
    prices = changed(temperature(50), [-30, -5], [9000, 1e8])
    assert np.flatnonzero(faulty_inputs(prices[None])).tolist() == [len(HOURS) - 5]


def forecast(loads, weather, **given):
    rows = backtest(loads, weather, timezone=ws.ZONE, start=ws.day(30), end=ws.day(30), **given).forecasts
    return rows[rows.entity == "A"]


def test_the_forecast_is_that_without_the_faulty_hours_and_says_so(caplog):
    loads, weather = ws.data("A", days=33)
    hours = weather.timestamp.between(ws.origin(30) + pd.Timedelta(hours=2), ws.origin(30) + pd.Timedelta(hours=9))
    faulty, missing = (weather.assign(temperature=weather.temperature.mask(hours, value)) for value in (45, np.nan))
    rows = forecast(loads, faulty)
    pd.testing.assert_frame_equal(rows, forecast(loads, missing))
    assert (rows.quality == "no_weather").sum() == 8


def test_a_faulty_station_is_left_out_of_the_mean():
    loads, weather = ws.data("AB", days=33)
    loads, stations = loads[loads.entity == "A"], {"A": {"weather": {"A": 1, "B": 1}}}
    hours = (weather.entity == "B") & (weather.timestamp == ws.origin(30) + pd.Timedelta(hours=2))
    faulty, missing = (weather.assign(temperature=weather.temperature.mask(hours, value)) for value in (45, np.nan))
    rows = forecast(loads, faulty, entities=stations)
    pd.testing.assert_frame_equal(rows, forecast(loads, missing, entities=stations))
    assert set(rows.quality) == {"ok"}


def test_a_spike_in_an_input_does_not_blunt_the_response_to_it():
    loads, _ = ws.data("A", days=60)
    price = np.random.default_rng(0).normal(50, 10, len(loads))
    loads["load"] *= 1 - (price - 50) / 100
    spiked = np.where(loads.timestamp.between(ws.origin(44), ws.origin(45)), 9000, price)

    def error(values):
        inputs = loads[["timestamp"]].assign(price=values)
        rows = backtest(loads, inputs=inputs, timezone=ws.ZONE, start=ws.day(48)).to_frame()
        return (rows["mean"] - rows.load).abs().mean()

    assert error(spiked) < 1.2 * error(price)
