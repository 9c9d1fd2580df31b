"""Whatever is wrong with a model, a forecast that has been missing says so, and gives way."""

import numpy as np
import pandas as pd
import pytest
import workspaces as ws

from multiaplf import backtest
from multiaplf.models.adaptive import Adaptive
from multiaplf.models.combining.combiner import Combiner

ONSET = 32


def forecasts(loads, weather=None, **given):
    rows = backtest(loads, weather, timezone=ws.ZONE, country="US", start=ws.day(28), **given).forecasts
    rows = rows.merge(loads.astype({"timestamp": rows.timestamp.dtype}))
    rows = rows.assign(day=(rows.origin - ws.origin(0)).dt.round("D").dt.days, width=rows.q95 - rows.q05)
    return rows.assign(error=(rows["mean"] / rows.load - 1).abs()).set_index("day")


def break_model(monkeypatch, factor, days):
    real = Adaptive.forecast

    def forecast(model, window, levels):
        sound, day = real(model, window, levels), (window.origin - ws.origin(0).timestamp() / 3600) / 24
        return sound.moved(sound.mean * (factor if round(day) in days else 1), np.ones(sound.mean.shape))

    monkeypatch.setattr(Adaptive, "forecast", forecast)


@pytest.fixture(scope="module")
def sound():
    return forecasts(*ws.data("A"))


def test_a_sound_forecast_is_left_alone(sound):
    assert set(sound.quality) == {"ok"}


def test_a_forecast_that_missed_is_off_track_with_wider_bands_until_it_is_right_again(monkeypatch, sound):
    break_model(monkeypatch, 1.15, [ONSET])
    rows = forecasts(*ws.data("A"))
    assert set(rows.quality[ONSET + 1]) == {"off_track"}
    assert (rows.width[ONSET + 1] > 2 * sound.width[ONSET + 1]).all()
    assert set(rows.quality.drop(ONSET + 1)) == {"ok"}


def test_one_that_keeps_losing_gives_way_and_comes_back(monkeypatch):
    break_model(monkeypatch, 1.5, range(ONSET, ONSET + 6))
    rows = forecasts(*ws.data("A"))
    replaced = rows.loc[ONSET + 2 : ONSET + 5]
    assert replaced.quality.str.contains("fallback").all() and replaced.error.mean() < 0.1
    assert not rows.loc[ONSET + 6 :].quality.str.contains("fallback").any()


@pytest.mark.parametrize("factor", [-50, 1e6])
def test_an_absurd_one_is_never_published(monkeypatch, factor):
    break_model(monkeypatch, factor, [ONSET])
    rows = forecasts(*ws.data("A")).loc[ONSET]
    assert set(rows.quality) == {"fallback"} and rows.error.max() < 0.2


def test_nor_is_an_absurd_combination(monkeypatch):
    real = Combiner.learn

    def learn(*arguments):
        combination = real(*arguments)
        combination.forecast.mean[:, 0] *= 100
        combination.forecast.quantiles[:, 0] *= 100
        return combination

    monkeypatch.setattr(Combiner, "learn", learn)
    loads, weather = ws.data("A", days=32)
    rows = forecasts(loads, weather, outside={"vendor": loads.rename(columns={"load": "forecast"})}, combine=True)
    assert set(rows.quality[rows.lead == 1]) == {"fallback"} and rows.error.max() < 0.2


def test_hours_that_never_had_a_load_say_so_and_get_wide_bands():
    times = pd.date_range(ws.origin(0), ws.origin(30), freq="h").tz_convert(ws.ZONE)
    loads = pd.DataFrame({"timestamp": times, "entity": "shop", "load": 100 + np.arange(len(times)) % 7})
    opening_hours = loads[times.hour.isin(range(7, 18))]
    rows = backtest(opening_hours, timezone=ws.ZONE, start=ws.day(28), end=ws.day(28)).forecasts
    rows = rows[rows.entity == "shop"]
    is_open = rows.timestamp.dt.tz_convert(ws.ZONE).dt.hour.between(7, 17)
    assert rows.quality.str.contains("unseen").tolist() == (~is_open).tolist()
    assert rows.q05[~is_open].max() < 40 and rows.q05[is_open].min() > 80


def test_a_negative_reading_lifts_the_bound_at_zero_for_three_days_only():
    random = np.random.default_rng(0)
    loads, _ = ws.data("A")
    loads["load"] = random.exponential(5, len(loads)) * (random.random(len(loads)) < 0.3)
    loads.loc[loads.timestamp == ws.origin(ONSET), "load"] = -20
    lowest = forecasts(loads, screen=False).q05.groupby("day").min()
    assert lowest[ONSET + 1] < 0 and lowest.loc[ONSET + 4 :].min() == 0
