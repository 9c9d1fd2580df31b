"""The blend's logic, with a stand-in for Chronos-2's network whose errors are known."""

import sys

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from scipy.special import ndtri
from windows import LEVELS, World
from workspaces import ZONE, day

from multiaplf import Forecaster, backtest
from multiaplf.engine.issue_schedule import REHEARSALS
from multiaplf.models import chronos
from multiaplf.models.base import PAST
from multiaplf.models.learning.lookback import Lookback
from multiaplf.models.registry import build_model
from multiaplf.settings.schema import BLEND


@pytest.fixture
def asked(monkeypatch):
    """The origins at which the stand-in, which repeats the latest day, was asked."""
    origins = []

    def ask(self, long, row):
        origins.append(long.origin)
        return long.loads[row, -24:, None] * (1 + 0.05 * ndtri(chronos.LEVELS))

    monkeypatch.setattr(chronos.Chronos, "ask", ask)
    return origins


def peeking(monkeypatch, world, misses):
    """A stand-in that misses each entity's load by up to that share of it, one way or the other."""
    first = world.window(0).origin - world.column(0)

    def ask(self, long, row):
        actual = world.loads[world.entities.index(long.entities[row]), long.origin - first :][:24]
        return actual[:, None] * (1 + misses[row] * np.sin(long.origin) + 0.01 * ndtri(chronos.LEVELS))

    monkeypatch.setattr(chronos.Chronos, "ask", ask)


@pytest.mark.parametrize("delay", [0, 60])
def test_each_entitys_share_follows_its_record(monkeypatch, delay):
    world = World(2, 70)
    world.delays[:] = delay
    peeking(monkeypatch, world, [0, 0.1])
    blend = world.teach(build_model(BLEND, world.settings, world.lead_count), range(70))
    good, bad = blend.combination(world.window(70), LEVELS).weights[:, 1].mean(axis=1)
    assert good > 0.6
    assert bad < 0.15


def test_chronos_moves_the_forecast_and_the_explanation_adds_up(asked):
    world = World()
    blend, adaptive = (
        world.teach(build_model(name, world.settings, world.lead_count), range(20)) for name in (BLEND, "adaptive")
    )
    mixed, own = world.step(blend, 20), world.step(adaptive, 20)
    assert np.abs(mixed.mean / own.mean - 1).mean() > 0.001
    assert (np.diff(mixed.quantiles) > 0).all()
    np.testing.assert_allclose(sum(blend.explain(world.window(20)).values()), mixed.mean, rtol=1e-12)


def test_the_state_is_bounded_and_reloads_exactly_while_entities_come_and_go(asked):
    world = World(3, 110)
    blend = world.teach(build_model(BLEND, world.settings, world.lead_count), range(60), [0, 1])
    size = sum(array.nbytes for array in blend.state().values())
    state = world.teach(blend, range(60, 100), [0, 1]).state()
    assert sum(array.nbytes for array in state.values()) == pytest.approx(size, rel=0.01)
    reloaded = build_model(BLEND, world.settings, world.lead_count)
    reloaded.restore(state)
    for number in range(100, 104):
        one, other = (world.step(model, number, [2, 1]) for model in (blend, reloaded))
        assert np.isfinite(one.quantiles).all()
        np.testing.assert_array_equal(one.quantiles, other.quantiles)


def test_a_lookback_holds_what_the_windows_showed():
    world, lookback = World(2, 120, first_day=day(0)), Lookback(1000)
    for number in range(60):  # across a clock change
        long = lookback.learn(world.window(number, [0, 1] if number % 2 else [1, 0]))
    now = world.column(59)
    np.testing.assert_allclose(long.loads, world.loads[:, now - 1000 : now], rtol=1e-6)
    np.testing.assert_array_equal(long.calendar.hour, world.calendar.hour[:, now - 1000 : now + 24])
    assert lookback.extend(world.window(110)).loads.shape == (2, PAST)


def test_warming_up_asks_only_at_the_last_origins(asked):
    result = backtest(*ws.data(), timezone=ZONE, model=BLEND, start=day(40), end=day(41))
    assert len(set(asked)) == REHEARSALS + 2
    assert len(asked) == 3 * (REHEARSALS + 2)
    assert set(result.forecasts["quality"]) == {"ok"}


@pytest.mark.slow
def test_runs_backfills_backtests_and_python_agree(asked, tmp_path):
    loads, weather = ws.data()
    workspace = ws.make(tmp_path, loads, weather, model=BLEND)
    ws.backfill(workspace, day(40), day(41))
    live = ws.run(workspace, day(42))
    tested = backtest(loads, weather, timezone=ZONE, country="US", model=BLEND, start=day(40), end=day(42)).forecasts
    both = live.merge(tested, on=["origin", "timestamp", "entity"])
    assert len(both) == 4 * 24
    np.testing.assert_array_equal(both["q95_x"], both["q95_y"])

    forecaster = Forecaster(timezone=ZONE, country="US", model=BLEND)
    parts = forecaster.learn(loads[loads["timestamp"] < ws.origin(40)], weather).explain()
    np.testing.assert_allclose(parts["mean"], tested["mean"][: 4 * 24])


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["absent", "broken"])
def test_without_chronos_the_forecast_is_adaptives_own_and_says_so(cause, monkeypatch, tmp_path):
    warnings = []
    monkeypatch.setattr("multiaplf.models.blend.log.warning", lambda text, *values: warnings.append(text % values))
    if cause == "absent":
        chronos.pipeline.cache_clear()
        monkeypatch.setitem(sys.modules, "torch", None)
    else:
        monkeypatch.setattr(chronos, "pipeline", lambda weights: 1 / 0)
    rows = ws.run(ws.make(tmp_path, *ws.data(), model=BLEND), day(20))
    own = backtest(*ws.data(), timezone=ZONE, country="US", start=day(20), end=day(20)).forecasts
    assert set(rows["quality"]) == {"no_chronos"}
    pd.testing.assert_series_equal(
        *(f.set_index(["entity", "lead"])["q95"].sort_index() for f in (rows, own)), check_index=False
    )
    [warning] = warnings
    assert ('pip install ".[chronos]"' if cause == "absent" else "ZeroDivisionError") in warning
