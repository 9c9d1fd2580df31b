"""Every peer, with its real library."""

import numpy as np
import pytest
import workspaces as ws
from workspaces import ZONE, day, origin

from multiaplf import backtest
from multiaplf.api.compare import Comparison, standings
from multiaplf.settings import Settings
from multiaplf.settings.schema import BLEND, NAIVE, PEERS

EVERY_PEER = [name if name == "mlr" else pytest.param(name, marks=pytest.mark.peers) for name in PEERS]


@pytest.fixture(autouse=True)
def _briefly(request, monkeypatch):
    """No rehearsals for Chronos-2, and less training for N-HiTS, so that the tests take minutes."""
    name = getattr(request.node, "callspec", None) and request.node.callspec.params["name"]
    if name == "nhits":
        monkeypatch.setattr("multiaplf.peers.nhits.FIRST_STEPS", 200)
        monkeypatch.setattr("multiaplf.peers.nhits.LATER_STEPS", 50)
    if name in ("chronos-2", None):
        monkeypatch.setattr("multiaplf.engine.issue_schedule.REHEARSALS", 0)


def against_naive(name, loads, weather, start, end, every=1, **settings):
    settings = Settings(timezone=ZONE, country="US", **settings)
    contest = Comparison(settings, loads, weather, None, day(start), day(end), every)
    peer, naive = standings([contest.run(name), contest.run(NAIVE)]).itertuples()
    assert not isinstance(peer.failure, str), peer.failure
    return peer, naive


@pytest.mark.parametrize("name", EVERY_PEER)
def test_it_beats_the_naive_model_with_fair_intervals(name):
    peer, naive = against_naive(name, *ws.data("AB", 90), 60, 88, every=3)
    assert peer.pinball < 0.85 * naive.pinball
    assert 0.75 < peer.coverage90 < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY_PEER)
def test_one_entity_with_late_loads_no_weather_and_a_long_horizon(name):
    peer, naive = against_naive(name, ws.data("A", 300)[0], None, 270, 294, every=2, horizon=72, load_delay=30)
    assert peer.error < 1.5 * naive.error


@pytest.mark.parametrize("name", EVERY_PEER)
def test_gaps_twins_and_entities_that_are_constant_negative_or_new(name):
    loads, weather = ws.data("ABCDE", 45)
    of = {entity: loads["entity"] == entity for entity in "ABCDE"}
    loads.loc[of["B"], "load"] = loads.loc[of["A"], "load"].to_numpy()
    loads.loc[of["C"], "load"] = 7.0
    loads.loc[of["D"], "load"] -= 1.5 * loads.loc[of["D"], "load"].max()
    lost = (np.random.default_rng(0).random(len(loads)) < 0.05) | (of["E"] & (loads["timestamp"] < origin(39)))
    peer, naive = against_naive(name, loads[~lost], weather[weather["entity"] != "D"], 40, 42, every=2, screen=False)
    assert peer.error < 2 * naive.error


@pytest.mark.peers
def test_the_blend_takes_chronos_from_a_folder_and_outlives_an_empty_one(tmp_path):
    from huggingface_hub import snapshot_download

    def forecasts(**settings):
        return backtest(*ws.data("A"), timezone=ZONE, start=day(40), end=day(40), **settings).forecasts

    own = forecasts()
    blended = forecasts(model=BLEND, chronos_weights=snapshot_download("amazon/chronos-2"))
    alone = forecasts(model=BLEND, chronos_weights=str(tmp_path))
    assert (set(blended["quality"]), set(alone["quality"])) == ({"ok"}, {"no_chronos"})
    assert 1e-4 < (blended["mean"] / own["mean"] - 1).abs().mean() < 0.03
    assert alone["mean"].equals(own["mean"])
