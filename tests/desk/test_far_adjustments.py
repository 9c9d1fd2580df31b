"""Adjustments that go beyond what an entity has done, and events that another's forecast already holds."""

import numpy as np
import pytest
import workspaces as ws
from typer.testing import CliRunner

from multiaplf import Forecaster, InputError, backtest, cli

SETTINGS = {"timezone": ws.ZONE, "country": "US"}


@pytest.mark.slow
@pytest.mark.parametrize("amount", [["--scale", "9", "--override"], ["--add", "200000"]])
@pytest.mark.parametrize("has_run", [False, True])
def test_a_likely_slip_is_refused_unless_confirmed_and_then_named(tmp_path, amount, has_run):
    workspace = ws.make(tmp_path, *ws.data("AB", days=25))
    if has_run:
        ws.run(workspace, ws.day(20))
    words = ["adjust", "add", "--entity", "A", "--from", str(ws.day(22)), "--as-of", str(ws.day(21)), *amount]
    words += ["--reason", "Test", "--workspace", str(tmp_path)]
    refused = CliRunner().invoke(cli.app, words)
    assert "add --confirm" in str(refused.exception) and ws.query(workspace, "FROM ledger").empty
    assert CliRunner().invoke(cli.app, [*words, "--confirm"]).exit_code == 0
    quality = ws.run(workspace, ws.day(22)).groupby("entity").quality.last()
    [text] = ws.query(workspace, "FROM findings WHERE kind = 'implausible'").text
    assert "on 'A', an " in text and amount[1] in text
    assert quality.str.contains("implausible").to_dict() == {"A": True, "B": False, "total": True}


def test_a_forecaster_refuses_it_too_and_a_shutdown_is_not_implausible():
    forecaster = Forecaster(**SETTINGS).learn(ws.data("A", days=25)[0])
    with pytest.raises(InputError, match=r"times the largest load of 'total'.*confirm=True"):
        forecaster.adjust("total", ws.day(20), add=1e6, override=True)
    forecaster.adjust("A", ws.day(24), set=0, override=True)
    assert set(forecaster.forecast().quality) == {"ok"}


@pytest.mark.parametrize(("stated", "expected"), [({}, -3.9), ({"minimum": -1}, -1)])
def test_an_event_passes_a_bound_that_was_only_learned(stated, expected):
    loads, _ = ws.data("A", days=25)
    loads["load"] *= 1.1 / loads.load.mean()
    forecaster = Forecaster(entities={"A": {"limits": {"lower": -2}, **stated}}, **SETTINGS).learn(loads)
    forecaster.adjust("A", ws.origin(24), add=-5, override=True)
    rows, paths = (frame.query("entity == 'A'") for frame in (forecaster.forecast(), forecaster.scenarios(20)))
    assert rows["mean"].mean() == pytest.approx(expected, abs=0.2)
    assert paths.load.mean() == pytest.approx(expected, abs=0.2)
    assert rows.chance_below.mean() == pytest.approx(float(expected < -2), abs=0.01)


@pytest.mark.parametrize("includes", [True, False])
@pytest.mark.parametrize("named", ["A", "total"])
def test_an_event_counts_once_whether_or_not_the_vendor_knows_of_it(includes, named):
    loads, weather = ws.data("A", days=36)
    size = loads.load.mean()
    event = 0.3 * size * (loads.timestamp >= ws.origin(30))
    vendor = loads.load * np.random.default_rng(0).normal(1, 0.01, len(loads)) + includes * event
    result = backtest(
        loads.assign(load=loads.load + event),
        weather,
        outside={"vendor": loads[["timestamp"]].assign(entity=named, forecast=vendor)},
        combine=True,
        adjustments=[{"entity": "A", "start": ws.origin(30), "add": 0.3 * size}],
        start=ws.day(30),
        end=ws.day(31),
        **SETTINGS,
    )
    rows = result.to_frame().query("entity == 'A'")
    assert abs((rows["mean"] - rows.load).mean()) < 0.02 * size
