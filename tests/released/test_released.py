"""What earlier releases promised: their workspaces open whole, and their names still exist.

Each format-N.zip is a workspace and a saved Forecaster, as that warehouse format's release wrote them from generated
loads, with what it exported in expected/. Format 8 has an update, a ledger, a ruling, a combination and deliveries.
Each backup-N.zip holds a backup and its sources. The first is of the models that format-1.zip lacks, with a blend.
Never change one: add the next. No test here pins what a model will forecast.
"""

import inspect
import shutil
import sys
import zipfile
from pathlib import Path
from typing import get_args

import pandas as pd
import pytest
import workspaces as ws
from typer.main import get_command

import multiaplf
from multiaplf import cli
from multiaplf.jobs.asking import joint_results, results
from multiaplf.jobs.entering import rulings
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.judging.status import read_status
from multiaplf.operations.recovering.backups import restore
from multiaplf.settings.base import Section
from multiaplf.settings.schema import WORKSPACE_MODELS, Settings

HERE = Path(__file__).parent
LAST_ISSUED = ws.day(16)
BY_LOCAL_DAY = "^(days|peak_|energy_)"  # format 1 took any 24 leads for a day


def unpacked(name, folder):
    with zipfile.ZipFile(HERE / f"{name}.zip") as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(params=["format-1", "format-8"])
def folder(request, tmp_path):
    return unpacked(request.param, tmp_path)


def expected(folder, name):
    return pd.read_parquet(folder / f"expected/{name}.parquet")


def test_every_stored_result_reads_back(folder):
    workspace = Workspace(folder)
    found = {
        "forecasts": ws.exported(workspace, superseded=True, challengers=True),
        "metrics": results.metrics(workspace, None, None, None),
        "explanation": results.explanation(workspace, results.version_of(workspace)),
        "covariance": next(joint_results.covariances(workspace, results.version_of(workspace))),
        "quarantine": ws.query(workspace, "SELECT timestamp, entity, load, reason FROM quarantine ORDER BY ALL"),
    }
    for name, frame in found.items():
        stored = expected(folder, name)
        stored = stored.drop(columns=stored.filter(regex=BY_LOCAL_DAY).columns)
        if name == "metrics":  # a sum is now also scored where only some of its members have reported
            is_same = (frame["entity"] != "total") | (frame["hours"] <= stored["hours"])
            frame, stored = frame[is_same], stored[is_same]
        pd.testing.assert_frame_equal(frame[stored.columns], stored)
    assert read_status(folder).forecast.day == LAST_ISSUED


@pytest.fixture(params=["format-8", "backup-8"])
def desk_folder(request, tmp_path):
    """The workspace of format 8, as it was left or from its backup; and what its release exported."""
    released = unpacked("format-8", tmp_path / "released")
    if request.param == "format-8":
        return released, released
    restored = unpacked("backup-8", tmp_path / "restored")
    restore(restored / "backup.zip", restored)
    return restored, released


def test_what_a_desk_entered_and_sent_reads_back(desk_folder):
    folder, released = desk_folder
    workspace = Workspace(folder)
    found = {
        "updates": ws.exported(workspace, cycle="15:00"),
        "adjustments": multiaplf.Desk(folder).adjustments(),
        "rulings": rulings.listing(workspace),
        "deliveries": ws.query(workspace, "FROM deliveries ORDER BY delivery_id"),
    }
    for name, frame in found.items():
        stored = expected(released, name)
        pd.testing.assert_frame_equal(frame[stored.columns], stored)
    assert set(multiaplf.deliver(folder).outcome) == {"already delivered"}


@pytest.mark.slow
def test_a_desk_goes_on_with_its_update_its_ledger_and_its_deliveries(desk_folder):
    folder, _ = desk_folder
    workspace = Workspace(folder)
    update = ws.run(workspace, ws.day(17), cycle="15:00")
    assert set(update.model) == {"combined"}
    assert update.groupby("entity").adjustment.mean().round(6).to_dict() == {"A": 20, "B": 0, "C": 0, "total": 20}
    sent = sorted(file.name for file in folder.glob("out/NOM_20240218*"))
    assert sent == ["NOM_20240218_1500_v1.csv", "NOM_20240218_main_v1.csv"]


@pytest.fixture
def backed_up(tmp_path):
    return unpacked("backup-1", tmp_path)


def goes_on_from_its_state(workspace, when):
    live = "FROM kept_snapshots WHERE is_live AND cycle = 'main'"
    before = ws.query(workspace, live).run_id.item()
    ws.run(workspace, when)
    assert ws.query(workspace, live).parent_run_id.item() == before
    return ws.exported(workspace, when, when, challengers=True)


def assert_close(found, wanted):
    """The state was learned on another machine, whose last digits may differ."""
    columns = ["mean", "q05", "q95"]
    assert found[columns].to_numpy() == pytest.approx(wanted[columns].to_numpy(), rel=1e-3)


@pytest.mark.slow
def test_the_next_run_is_as_if_this_release_had_learned_it_all(folder, tmp_path_factory):
    afresh = Workspace(shutil.copytree(folder, tmp_path_factory.mktemp("afresh"), dirs_exist_ok=True))
    shutil.rmtree(afresh.state_folder)
    ws.run(afresh, ws.day(17))
    forecasts = goes_on_from_its_state(Workspace(folder), ws.day(17))
    assert set(forecasts.quality) <= {"ok", "loads_problem"}  # format 8 has a faulty row in a source
    assert_close(forecasts, ws.exported(afresh, ws.day(17), ws.day(17), challengers=True))


@pytest.mark.slow
def test_a_backup_is_restored_and_goes_on_with_its_waiting_forecasts(backed_up):
    restore(backed_up / "backup.zip", backed_up)
    workspace = Workspace(backed_up)
    assert ws.backfill(workspace, ws.day(15), ws.day(16)) == []
    forecasts = goes_on_from_its_state(workspace, ws.day(19))
    afresh = ws.make(backed_up / "afresh", None)
    for name in ("multiaplf.toml", "loads.parquet", "vendor.parquet"):
        shutil.copy(backed_up / name, afresh.folder)
    afresh = Workspace(afresh.folder)
    ws.run(afresh, ws.day(19))
    assert set(forecasts.model) == {"aplf", "seasonal-naive", "vendor/1"}
    assert_close(forecasts, ws.exported(afresh, challengers=True))


@pytest.mark.slow
def test_an_old_workspace_takes_up_updates_and_a_finer_resolution(tmp_path):
    folder = unpacked("format-1", tmp_path)
    workspace = ws.reconfigure(Workspace(folder), resolution="30min", updates=["15:30"])
    before = ws.exported(workspace)
    ws.supply(workspace, ws.finer(pd.read_parquet(folder / "loads.parquet"), 2))
    update = ws.run(workspace, ws.day(17), cycle="15:30")
    assert update.groupby("entity").size().unique().tolist() == [39]
    pd.testing.assert_frame_equal(ws.exported(workspace, None, LAST_ISSUED), before)


def assert_goes_on(forecaster, loads, weather, origin):
    """It forecasts at once, and sensibly after some more days."""
    assert forecaster.forecast()["mean"].notna().all()
    forecast = forecaster.learn(loads[loads.timestamp < origin], weather).forecast().merge(loads)
    assert not forecast.quality.str.contains("fallback").any()
    assert (forecast["mean"] - forecast.load).abs().sum() < 0.15 * forecast.load.sum()


def test_a_saved_forecaster_goes_on(folder):
    loads, weather = (pd.read_parquet(folder / f"{name}.parquet") for name in ("loads", "weather"))
    assert_goes_on(multiaplf.Forecaster.load(folder / "forecaster.parquet"), loads, weather, ws.origin(18))


def test_a_saved_blend_goes_on(backed_up, monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    loads = pd.read_parquet(backed_up / "loads.parquet").query("entity == 'A'")
    assert_goes_on(multiaplf.Forecaster.load(backed_up / "blend.parquet"), loads, None, ws.origin(15))


def flags_of(command, words):
    yield " ".join(words)
    yield from (" ".join([*words, flag]) for parameter in command.params for flag in parameter.opts if "--" in flag)
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags_of(inner, [*words, name])


def keys_of(kind, path):
    if inspect.isclass(kind) and issubclass(kind, Section):
        for name, field in kind.model_fields.items():
            key = field.alias or name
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
    translated = ["setting origin_hour"] * (Settings(timezone="UTC", origin_hour=9).origin == "09:00")
    return {*flags_of(get_command(cli.app), ["multiaplf"]), *keys_of(Settings, []), *translated, *python, *models}


def test_the_public_surface_is_the_listed_one():
    """A line may be added to the list, but never taken from it."""
    assert surface() == set((HERE / "surface.txt").read_text().splitlines())
