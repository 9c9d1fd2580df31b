"""Each model has its own state: changing one relearns nothing else."""

from collections import Counter
from dataclasses import replace

import pytest
import workspaces as ws
from workspaces import day

from multiaplf.engine import portfolio
from multiaplf.engine.fingerprints import Fingerprints
from multiaplf.models import registry
from multiaplf.models.adaptive import Adaptive
from multiaplf.models.published import MultiAplf
from multiaplf.settings import load_settings


@pytest.fixture
def lessons(monkeypatch):
    """How many origins each kind of model has been taught."""
    counts = Counter()
    for kind in (Adaptive, MultiAplf):

        def learn(self, window, real=kind.learn):
            counts[type(self).__name__] += 1
            real(self, window)

        monkeypatch.setattr(kind, "learn", learn)
    return counts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "taught"),
    [
        ({"challengers": ["multi-aplf", "aplf"]}, {"Adaptive": 1, "MultiAplf": 1 + 17}),
        ({"published": {"correlation_threshold": 0.5}}, {"Adaptive": 1, "MultiAplf": 17}),
        ({"challengers": []}, {"Adaptive": 1}),
        ({"model": "aplf", "challengers": ["adaptive"]}, {"Adaptive": 1, "MultiAplf": 1}),
    ],
)
def test_only_a_new_or_changed_model_is_taught_and_it_is_as_if_it_had_always_run(
    tmp_path, lessons, monkeypatch, change, taught
):
    monkeypatch.setattr(portfolio, "_LONGEST_CHUNK", 7)
    data = ws.data(("A", "B"), days=18)
    workspace = ws.make(tmp_path / "changed", *data, challengers=["aplf"])
    ws.run(workspace, day(15))
    workspace = ws.reconfigure(workspace, **change)
    lessons.clear()
    ws.run(workspace, day(16))
    assert lessons == taught
    assert not list(workspace.state_folder.glob("*teaching"))
    always = ws.make(tmp_path / "always", *data, **{"challengers": ["aplf"]} | change)
    ws.run(always, day(16))
    ws.assert_same_forecasts(*(ws.exported(each, day(16), challengers=True) for each in (workspace, always)))


@pytest.mark.slow
def test_a_new_version_of_one_model_relearns_that_one(tmp_path, lessons, monkeypatch):
    workspace = ws.make(tmp_path, *ws.data(("A",), days=12), challengers=["aplf"])
    ws.run(workspace, day(9))
    monkeypatch.setitem(registry.SPECS, "adaptive", replace(registry.SPECS["adaptive"], version=99))
    lessons.clear()
    ws.run(workspace, day(10))
    assert lessons == {"Adaptive": 11, "MultiAplf": 1}


def test_new_weights_start_the_blend_anew():
    def fingerprints(**values):
        settings = load_settings(timezone="UTC", challengers=["adaptive+chronos-2"], **values)
        return Fingerprints.of(settings, settings.main, day(0))

    assert fingerprints(chronos_weights="/weights").models_not_in(fingerprints()) == ("adaptive+chronos-2",)


@pytest.mark.slow
def test_a_failed_explanation_costs_no_forecast(tmp_path, monkeypatch):
    data = ws.data(("A",), days=12)
    sound = ws.run(ws.make(tmp_path / "sound", *data), day(10))
    monkeypatch.setattr(Adaptive, "explain", lambda *_: 1 / 0)
    workspace = ws.make(tmp_path / "unexplained", *data)
    ws.assert_same_forecasts(ws.run(workspace, day(10)), sound)
    assert "explaining adaptive failed" in ws.query(workspace, "FROM runs").problems.item()[0]
