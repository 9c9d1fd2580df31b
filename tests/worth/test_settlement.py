"""Loads that come up to 14 days late."""

import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, day, origin

from multiaplf import InputError, backtest
from multiaplf.jobs.folding.runner import Runner
from multiaplf.operations import daily_run
from multiaplf.operations.judging.health import health

LOADS, WEATHER = ws.data(days=100)
SOURCE = """
import pandas as pd
from multiaplf.sources.base import Batch

class Settled:
    def pull(self, request):
        loads = pd.read_parquet(request.folder / "loads.parquet")
        end = min(request.end, request.origin - pd.Timedelta(days=14)) if request.origin else request.end
        return Batch(loads[loads["timestamp"].between(request.start, end, "left")])
"""


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"load_delay": 336}, {"entities": {"B": {"load_delay": 336}}}])
def test_the_models_wait_for_the_loads_and_so_learn_from_them(settings, monkeypatch):
    def scored():
        result = backtest(LOADS, WEATHER, timezone=ZONE, country="US", start=day(70), **settings)
        return result.scorecard(by="entity").set_index("entity").loc["B"]

    patient = scored()
    monkeypatch.setattr("multiaplf.engine.pools.model_set.wait_longer", lambda learners, delay: None)
    assert patient["error"] < 0.9 * scored()["error"]
    assert patient["gain"] > 0.2


@pytest.mark.slow
def test_the_bands_hold_most_loads_of_a_first_spring_and_summer():
    loads, weather = ws.data(days=220)
    result = backtest(loads, weather, timezone=ZONE, country="US", start=day(30), load_delay=336)
    assert result.metrics.query("model == 'adaptive' and entity != 'total'")["coverage90"].between(0.8, 0.95).all()


@pytest.mark.slow
def test_daily_runs_ask_far_enough_back_and_equal_a_backtest(tmp_path):
    (tmp_path / "settled.py").write_text(SOURCE)
    workspace = ws.make(tmp_path, LOADS, WEATHER, load_delay=336)
    workspace = ws.reconfigure(
        workspace, loads=[{"kind": "python", "source": "settled.py:Settled", "revision_days": 2}]
    )
    for number in (60, 75, 76):
        outcome = daily_run.run(tmp_path, origin(number), Runner())
        assert "stale" not in outcome.message and "Supply newer loads" not in outcome.message
    expected = backtest(LOADS, WEATHER, timezone=ZONE, country="US", load_delay=336, start=day(60), end=day(60))
    ws.assert_same_forecasts(ws.exported(workspace, day(60), day(60)), expected.forecasts)
    found = health(workspace, origin(76))
    assert found.healthy and found.forecast.accuracy.days == 2
    assert found.forecast.newest_load == origin(76) - pd.Timedelta(days=14, hours=1)


def test_more_than_14_days_are_refused():
    with pytest.raises(InputError, match=r"load_delay: .* 336"):
        backtest(LOADS, timezone=ZONE, load_delay=337)
