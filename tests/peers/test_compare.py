"""The comparison itself, on models that need no extra."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, origin

from multiaplf import InputError, backtest, cli, peers
from multiaplf.api.compare import Comparison, standings
from multiaplf.models.naive import SeasonalNaive
from multiaplf.peers import mlr
from multiaplf.scorecard.chance import diebold_mariano
from multiaplf.settings import Settings, load_settings
from multiaplf.settings.schema import PEERS

SETTINGS = Settings(timezone=ZONE, country="US")


def contest(loads=None, every=1):
    usual, weather = ws.data()
    return Comparison(SETTINGS, usual if loads is None else loads, weather, every=every)


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    """Type the command; returns its exit code, stdout and stderr."""
    ws.make(tmp_path, *ws.data())
    monkeypatch.chdir(tmp_path)

    def run(words):
        given = f"multiaplf compare --loads loads.parquet --weather weather.parquet --timezone {ZONE} {words}"
        monkeypatch.setattr(sys, "argv", given.split())
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.slow
def test_the_command_prints_and_writes_the_table_and_the_report(compare, tmp_path):
    code, out, _ = compare("--model mlr --model seasonal-naive --model adaptive --output t.csv --report r.html")
    table = pd.read_csv(tmp_path / "t.csv", index_col="model")
    assert code == 0
    assert [line.split()[0] for line in out.splitlines()] == ["model", "mlr", "seasonal-naive", "adaptive"]
    assert table["days"].tolist() == [15, 15, 15]
    assert table["pinball"].idxmax() == "seasonal-naive"
    assert table["p_pinball"].isna().tolist() == [True, False, False]
    assert (table["cpu_seconds"] > 0).all()
    assert "p-values are against mlr" in (tmp_path / "r.html").read_text()


def test_a_peer_that_raises_shows_as_failed_and_the_rest_are_scored(compare, monkeypatch, tmp_path):
    monkeypatch.setattr(mlr.Method, "fit", lambda self, series: 1 / 0)
    code, out, err = compare("--model mlr --model aplf --output t.csv --report r.html")
    assert code == 1
    assert out.splitlines()[1].split()[:3] == ["mlr", "failed", "-"]
    assert "mlr failed" in err and "ZeroDivisionError" in err
    assert pd.read_csv(tmp_path / "t.csv")["mape"].isna().tolist() == [True, False]
    assert "ZeroDivisionError" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mlr", "adaptive"])
def test_a_missing_forecast_is_left_out_for_all_and_nothing_stands_in(name):
    class Patchy(SeasonalNaive):
        def forecast(self, window, levels):
            forecast = super().forecast(window, levels)
            forecast.mean[1:2, 5] = np.nan
            return forecast

    study = contest()
    patchy, whole = study.on_shared_steps([study.run(name, lambda *_: Patchy(24)), study.run("seasonal-naive")])
    assert (patchy.failure, patchy.lacking, whole.lacking) == (None, pytest.approx(1 / 72), 0)
    assert patchy.metrics["hours"].tolist() == whole.metrics["hours"].tolist()
    hours = whole.metrics.set_index("entity")["hours"]
    assert hours["B"] == hours["total"] == hours["A"] - 15


@pytest.mark.slow
def test_an_outside_forecast_that_lacks_a_day_is_ranked_on_the_rest(compare, tmp_path):
    loads = ws.data()[0]
    theirs = loads[~loads["timestamp"].between(origin(33), origin(34), inclusive="left")]
    theirs.assign(forecast=theirs["load"] * 1.001).drop(columns="load").to_csv(tmp_path / "theirs.csv", index=False)
    code, _, err = compare("--model adaptive --model theirs --outside theirs=theirs.csv --output t.csv")
    table = pd.read_csv(tmp_path / "t.csv")
    assert (code, table["rank"].tolist(), table["days"].tolist()) == (0, [2, 1], [14, 14])
    assert table["error"][1] == pytest.approx(0.1)
    assert "theirs: 100% of its steps have no issued_at" in err


def test_bad_names_and_missing_libraries_are_refused_before_any_work(compare, monkeypatch, tmp_path):
    (tmp_path / "loads.parquet").unlink()
    monkeypatch.setattr(peers, "find_spec", lambda module: None)
    for words, message in {
        "--model mlr --model nhits --model adaptive+chronos-2": 'pip install ".[chronos,nhits]"',
        "--model lightgmb": "Did you mean 'lightgbm'?",
        "--model mlr --model mlr": "named twice",
    }.items():
        code, out, err = compare(words)
        assert (code, out) == (2, "")
        assert message in err


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_is_refused_as_a_workspaces_model(name):
    for key in ({"model": name}, {"challengers": [name]}):
        with pytest.raises(InputError, match="only `multiaplf compare` runs"):
            load_settings(timezone=ZONE, **key)


def test_scores_are_the_backtests_and_survive_a_cache():
    trial = pickle.loads(pickle.dumps(contest().run("aplf")))
    result = backtest(*ws.data(), timezone=ZONE, country="US", model="aplf")
    rows = result.forecasts.merge(ws.data()[0])
    error = (rows["mean"] - rows["load"]).abs().groupby(rows["entity"]).mean() / rows.groupby("entity")["load"].mean()
    [row] = standings([trial]).itertuples()
    assert row.error == pytest.approx(100 * error.mean())
    assert row.mape == pytest.approx(result.metrics.query("model == 'aplf' and entity != 'total'")["mape"].mean())


@pytest.mark.slow
def test_a_sample_has_the_same_origins_for_all_and_leaves_our_forecasts_alone():
    sampled, whole = contest(every=4), contest().run("aplf")
    ours, peer = sampled.run("aplf"), sampled.run("mlr")
    assert ours.daily.index.tolist() == peer.daily.index.tolist() == [origin(n) for n in (30, 34, 38, 42)]
    for one, other in zip(ours.outputs.issues, whole.outputs.issues[::4], strict=True):
        np.testing.assert_array_equal(one.forecasts["aplf"].quantiles, other.forecasts["aplf"].quantiles)


def test_a_peer_sees_nothing_after_its_origin():
    loads = ws.data()[0]
    loads.loc[loads["timestamp"] >= origin(35), "load"] *= 1.2
    usual, changed = ([i.singles.quantiles for i in c.run("mlr").outputs.issues] for c in (contest(), contest(loads)))
    np.testing.assert_array_equal(usual[:6], changed[:6])
    assert not np.allclose(usual[6], changed[6])


def test_diebold_mariano_by_hand():
    # Centred: ±1 in turn, so n·autocovariances at lags 0 to 3 are 10, -9, 8, -7. With weights 1, ¾, ½, ¼ and n − 1 = 9
    # the variance is (10 − 13.5 + 8 − 3.5) / 9 = 1/9, and t = 0.2 / sqrt(1/90) = 1.897, on 9 degrees of freedom.
    assert diebold_mariano(0.2 + np.tile([1.0, -1.0], 5)) == pytest.approx(0.0903, abs=2e-4)
    assert diebold_mariano(np.zeros(20)) == 1
    assert np.isnan(diebold_mariano(np.ones(9)))


def test_diebold_mariano_is_not_fooled_by_losses_that_persist():
    shocks = np.random.default_rng(0).normal(size=(1000, 367))
    differences = shocks[:, 2:] + shocks[:, 1:-1] + shocks[:, :-2]  # a plain t-test rejects 26% of these
    assert 0.03 < np.mean([diebold_mariano(row) < 0.05 for row in differences]) < 0.085
    assert np.mean([diebold_mariano(row + 0.6) < 0.05 for row in differences]) > 0.9
