"""Each weather column has its own vintages."""

import pandas as pd
import pytest
import workspaces as ws
from workspaces import day, origin

from multiaplf import backtest
from multiaplf.models.adaptive import Adaptive


@pytest.mark.parametrize("dated", ["temperature", "wind_speed"])
def test_an_undated_column_reaches_the_horizon_beside_a_dated_one(monkeypatch, tmp_path, dated):
    loads, weather = ws.data(("A",), days=5)
    weather = weather.assign(wind_speed=3.0, issued_at=origin(0))
    [undated] = {"temperature", "wind_speed"} - {dated}
    rows = pd.concat([weather.assign(**{undated: None}), weather.assign(**{dated: None, "issued_at": pd.NaT})])
    seen, real = [], Adaptive.learn
    monkeypatch.setattr(Adaptive, "learn", lambda self, window: (seen.append(window), real(self, window)))
    rows = rows.astype({"temperature": float, "wind_speed": float, "issued_at": "datetime64[us, UTC]"})
    forecasts = backtest(loads, rows, timezone=ws.ZONE, start=day(2), end=day(2)).forecasts
    assert pd.DataFrame({name: values[0, -24:] for name, values in seen[2].weather.items()}).notna().all(axis=None)
    assert set(forecasts.weather) == {"observed"}


def test_a_usual_column_that_is_blank_over_the_horizon_is_flagged():
    loads, weather = ws.data(("A",), days=22)
    weather["wind_speed"] = pd.Series(3.0, weather.index).where(weather.timestamp < origin(18))
    forecasts = backtest(loads, weather, timezone=ws.ZONE, start=day(17), end=day(18)).forecasts
    assert forecasts.groupby("origin").quality.unique().map(list).tolist() == [["ok"], ["no_weather"]]
