"""Forecasts are rounded to six digits, and the warehouse gives back exactly what was issued."""

import numpy as np
import pytest
import workspaces as ws

import multiaplf
from multiaplf.engine.issued import rounding


def test_quantiles_keep_six_digits_of_the_largest_and_their_order():
    random = np.random.default_rng(0)
    quantiles = np.sort(random.normal(size=(5000, 5)), axis=1) * 10.0 ** random.uniform(-12, 30, (5000, 1))
    rounded = rounding.rounded_quantiles(quantiles, rounding.quantile_scale(quantiles[:, 2], quantiles))
    assert (np.abs(rounded - quantiles) <= 5.0001e-6 * np.abs(quantiles).max(axis=1, keepdims=True)).all()
    assert (np.diff(rounded) >= 0).all()


@pytest.mark.slow
def test_loads_of_any_size_come_back_as_a_backtest_issues_them(tmp_path):
    sizes = {"tiny": 1e-9, "plain": 1, "watts": 1e7, "vast": 1e24, "exporting": -1, "idle": 0}
    loads, weather = ws.data(sizes, days=12)
    loads["load"] *= loads["entity"].map(sizes).astype(float)
    workspace = ws.make(tmp_path, loads, weather)
    ws.backfill(workspace, ws.day(9), ws.day(10))
    tested = multiaplf.backtest(loads, weather, timezone=ws.ZONE, country="US", start=ws.day(9), end=ws.day(10))
    ws.assert_same_forecasts(ws.exported(workspace), tested.forecasts.query("model == 'adaptive'"))
    parts = "level_part + calendar_part + weather_part + surprise_part AS parts"
    rows = ws.query(workspace, f"SELECT mean, {parts} FROM forecasts WHERE model = 'adaptive' AND entity = 'plain'")
    assert rows["parts"].to_numpy() == pytest.approx(rows["mean"].to_numpy(), rel=1e-12)
