"""Reprs, the plot, and frames for other libraries."""

import numpy as np
import pytest
import workspaces as ws

import multiaplf


@pytest.fixture(scope="module")
def forecaster():
    loads, _ = ws.data(("<b>A", "B"), days=38)
    loads = loads[loads.timestamp >= ws.origin(33)]
    return multiaplf.Forecaster(timezone=ws.ZONE, horizon="next-day", entities={"B": {"limits": {"upper": 9e3}}}).learn(
        loads
    )


def test_the_repr_says_what_it_is_and_how_far_it_has_learned(forecaster):
    expected = (
        "<Forecaster: adaptive, next-day at 1h from 11:00 America/New_York; 2 entities, latest origin 2024-03-09>"
    )
    assert repr(forecaster) == expected


def test_the_layouts_hold_the_same_numbers(forecaster):
    rows = forecaster.forecast().query("entity == 'B'")
    wide = forecaster.forecast(layout="wide", value="q50")
    assert list(wide) == ["<b>A", "B", "total"] and len(wide) == 23 and str(wide.index.tz) == ws.ZONE
    np.testing.assert_array_equal(wide.B, rows.q50)
    nixtla = forecaster.forecast(layout="nixtla").query("unique_id == 'B'")
    np.testing.assert_array_equal(
        nixtla[["adaptive", "adaptive-lo-90", "adaptive-hi-80"]], rows[["mean", "q05", "q90"]]
    )
    with pytest.raises(multiaplf.InputError, match="Did you mean 'nixtla'"):
        forecaster.forecast(layout="nixla")


def test_the_plot_has_the_loads_the_forecast_and_the_limit(forecaster):
    figure = forecaster.plot("B")
    lines = {line.name: line for line in figure.data}
    np.testing.assert_array_equal(lines["forecast"].y, forecaster.forecast(layout="wide").B)
    assert lines["load"].y[-1] == ws.data(("<b>A", "B"), days=38)[0].load.iloc[-1]
    assert [shape.y0 for shape in figure.layout.shapes] == [9e3]
    assert forecaster.plot("<b>A").layout.title.text == "&lt;b&gt;A"


def test_a_backtest_gives_a_cross_validation_frame():
    result = multiaplf.backtest(ws.data(days=8)[0], start=ws.day(4), end=ws.day(6), timezone=ws.ZONE)
    assert repr(result) == "<Backtest of adaptive: 3 entities, 3 origins from 2024-02-05 to 2024-02-07>"
    frame = result.to_frame("nixtla")
    assert list(frame)[:5] == ["unique_id", "ds", "cutoff", "y", "adaptive"]
    errors = (frame.y - frame.adaptive).abs().groupby(frame.unique_id).mean()
    np.testing.assert_allclose(errors, result.metrics.query("model == 'adaptive'").mae)
    assert result.to_frame("wide").shape == (72, 4)
