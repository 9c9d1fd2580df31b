"""What earlier releases promised: their workspaces open whole, and their names still exist.

Each format-N.zip is a workspace and a saved Forecaster, as that format's first release wrote them from generated loads,
with its `export` output in expected/. Never change one: add the next.
"""

import inspect
import zipfile
from pathlib import Path
from typing import get_args

import pandas as pd
import pytest
import workspaces as ws
from typer.main import get_command

import multiaplf
from multiaplf import cli
from multiaplf.jobs import results
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.status import read_status
from multiaplf.settings.base import Section
from multiaplf.settings.schema import WORKSPACE_MODELS, Settings

HERE = Path(__file__).parent
LAST_ISSUED = ws.day(16)


@pytest.fixture(params=sorted(HERE.glob("format-*.zip")), ids=lambda path: path.stem)
def folder(request, tmp_path):
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def expected(folder, name):
    return pd.read_parquet(folder / f"expected/{name}.parquet")


def test_every_stored_result_reads_back(folder):
    workspace = Workspace(folder)
    found = {
        "forecasts": ws.exported(workspace, superseded=True, challengers=True),
        "metrics": results.metrics(workspace, None, None, None),
        "explanation": results.explanation(workspace, None, None),
        "covariance": next(results.covariances(workspace, None)),
        "quarantine": ws.query(workspace, "SELECT timestamp, entity, load, reason FROM quarantine ORDER BY ALL"),
    }
    for name, frame in found.items():
        pd.testing.assert_frame_equal(frame[expected(folder, name).columns], expected(folder, name))
    assert read_status(folder).forecast.day == LAST_ISSUED


def test_the_next_run_goes_on_from_the_stored_state(folder):
    workspace = Workspace(folder)
    live = ws.query(workspace, "SELECT run_id FROM kept_snapshots WHERE is_live").run_id.item()
    forecast = ws.run(workspace, ws.day(17))
    assert ws.query(workspace, "SELECT parent_run_id FROM kept_snapshots WHERE is_live").parent_run_id.item() == live
    assert set(forecast.quality) == {"ok"}
    assert forecast["mean"].tolist() == pytest.approx(expected(folder, "next")["mean"].tolist(), rel=0.02)


def test_a_saved_forecaster_loads(folder):
    forecast = multiaplf.Forecaster.load(folder / "forecaster.parquet").forecast()
    assert forecast["mean"].tolist() == pytest.approx(expected(folder, "forecaster")["mean"].tolist(), rel=0.02)


def flags_of(command, words):
    yield " ".join(words)
    yield from (" ".join([*words, flag]) for parameter in command.params for flag in parameter.opts if "--" in flag)
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags_of(inner, [*words, name])


def keys_of(kind, path):
    if inspect.isclass(kind) and issubclass(kind, Section):
        for key, field in kind.model_fields.items():
            yield f"setting {'.'.join([*path, key])}"
            yield from keys_of(field.annotation, [*path, key])
    for inner in get_args(kind):
        yield from keys_of(inner, path)


def names_of(name, thing):
    yield f"python {name}"
    is_made_by_users = inspect.isclass(thing) and not issubclass(thing, Exception) and thing is not multiaplf.Backtest
    if inspect.isfunction(thing) or inspect.ismethod(thing) or is_made_by_users:
        yield from (f"python {name}({word})" for word in inspect.signature(thing).parameters if word != "self")
    for member in vars(thing) if inspect.isclass(thing) else ():
        if not member.startswith("_"):
            yield from names_of(f"{name}.{member}", getattr(thing, member))


def surface():
    python = (line for name in multiaplf.__all__ for line in names_of(name, getattr(multiaplf, name)))
    models = (f"model {name}" for name in WORKSPACE_MODELS)
    return {*flags_of(get_command(cli.app), ["multiaplf"]), *keys_of(Settings, []), *python, *models}


def test_the_public_surface_is_the_listed_one():
    """A line may be added to the list, but never taken from it."""
    assert surface() == set((HERE / "surface.txt").read_text().splitlines())
