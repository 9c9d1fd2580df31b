import json
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from multiaplf import synthetic

pytest.importorskip("matplotlib")

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.paper import experiments, runs, scoring

SPAN = {"history": "2023-01-01", "start": "2023-01-25", "end": "2023-02-05"}


@pytest.fixture
def bench(tmp_path):
    loads, weather = synthetic.generate(["a", "b"], date(2023, 1, 1), date(2023, 2, 8))
    archived = weather.assign(
        temperature=weather["temperature"] + 15, issued_at=weather["timestamp"] - pd.Timedelta(hours=24)
    )
    for name, table in {"loads": loads, "weather": weather, "weather_forecasts": archived}.items():
        table.to_parquet(tmp_path / f"{name}.parquet")
    spec = {"folder": ".", "timezone": "America/New_York", "country": "US", **SPAN}
    (tmp_path / "sets.json").write_text(json.dumps({"made": spec}))
    return runs.Bench(tmp_path, tmp_path / "cache")


def first_figures(table):
    """The first number of each cell, by the row's name."""
    rows = [line.strip("| ").split(" | ") for line in table.splitlines()[4:]]
    return {name: [float(cell.split()[0].rstrip("%")) for cell in cells if cell[0] != "<"] for name, *cells in rows}


@pytest.mark.slow
def test_the_experiments_print_tables_and_draw_figures(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "DELAYS", (0, 23))
    monkeypatch.setattr(experiments, "DRAWS", 1)
    choice = experiments.Choice(["made"], ["adaptive"], tmp_path / "figures")

    found = {name: first_figures(next(iter(list(run(bench, choice))))) for name, run in experiments.EXPERIMENTS.items()}

    (mape,) = found["tables"]["`adaptive`"]
    on_time, late = found["delay"]["made, `adaptive`"]
    assert on_time == mape < late
    assert found["pooling"]["made, `adaptive`"][1] == mape
    assert found["entities"]["`adaptive`, all in the pool"] == found["entities"]["`adaptive`, the same 2"]
    assert found["weather"]["temperature, observed"] == [mape]
    assert found["weather"]["temperature, archived forecasts"][0] > mape
    assert {path.stem for path in choice.figures.iterdir()} == {"two-days", "errors", "delay", "entities"}


def test_a_run_is_reused_until_its_data_or_code_changes(bench, tmp_path, monkeypatch, capsys):
    source = tmp_path / "model.py"
    monkeypatch.setattr(runs, "_sources", lambda model: [source])
    case = bench.case("made")

    def is_run_again(case, code):
        source.write_text(code)
        runs._code.cache_clear()
        bench.rows(case, "aplf")
        return "kept" in capsys.readouterr().err

    assert is_run_again(case, "rate = 1")
    assert not is_run_again(case, "rate = 1  # a comment")
    assert is_run_again(case, "rate = 2")
    assert is_run_again(replace(case, loads=case.loads.assign(load=2 * case.loads["load"])), "rate = 2")
    assert bench.run(case, "openstef") is None


def test_scores_of_a_true_normal_forecast():
    load = norm.ppf((np.arange(10_000) + 0.5) / 10_000, loc=100)
    rows = pd.DataFrame({"entity": "a", "load": load, "mean": 100.0})
    rows = rows.assign(**{column: norm.ppf(level, loc=100) for column, level in runs.LEVELS.items()})

    point, spread = scoring.accuracy(rows), scoring.probabilistic(rows)

    assert [point.mape, point.rmse, point.coverage] == pytest.approx([np.sqrt(2 / np.pi), 1, 90], rel=1e-3)
    assert spread.crps == pytest.approx(1 / np.sqrt(np.pi), rel=0.015)
    assert spread.calibration == pytest.approx(0, abs=1e-4)
