"""Settings, the warehouse and the state: versions, suggestions and what may change freely."""

import io

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest
import workspaces as ws
from workspaces import ZONE, day

import multiaplf
from multiaplf.errors import NewerFormatError
from multiaplf.exports import write_csv
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings import load_settings
from multiaplf.store import sql


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and ".locks" not in path.parts}


@pytest.fixture
def workspace(tmp_path):
    workspace = ws.make(tmp_path, ws.data(days=15)[0], model="seasonal-naive")
    ws.run(workspace, day(10))
    return workspace


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"horizn": 24}, "unknown key 'horizn'. Did you mean 'horizon'"),
        ({"timezone": "America/New_Yrok"}, "Did you mean 'America/New_York'"),
        ({"timezone": "berlin"}, "Did you mean 'Europe/Berlin'"),
        ({"country": "Germany"}, "Did you mean 'DE'"),
        ({"country": "US-XX"}, "unknown region 'US-XX'"),
        ({"model": "multiaplf"}, "Did you mean 'multi-aplf'"),
        ({"horizon": 169}, "1 to 168 hours, next-day"),
        ({"load_delay": 337}, "load_delay.*336"),
        ({"quantiles": [95]}, "Write 0.95"),
        ({"entities": {"A": {"group": ["x"]}}}, "entities.A: unknown key 'group'. Did you mean 'groups'"),
        ({"published": {"transition_forgetting": 0}}, "published.transition_forgetting"),
    ],
)
def test_a_wrong_setting_is_named_with_a_remedy(given, message):
    with pytest.raises(multiaplf.InputError, match=message):
        load_settings(**{"timezone": ZONE} | given)


@pytest.mark.slow
def test_a_newer_warehouse_is_refused_untouched(workspace):
    with duckdb.connect(workspace.warehouse.path) as connection:
        connection.execute("INSERT INTO schema_version (version) VALUES (99)")
    before = contents(workspace.folder)
    with pytest.raises(NewerFormatError, match="format 99"):
        ws.run(Workspace(workspace.folder), day(11))
    assert contents(workspace.folder) == before


@pytest.mark.slow
def test_a_newer_state_is_refused_untouched(workspace):
    [path] = workspace.state_folder.glob("*/pool-*")
    pq.write_table(pq.read_table(path).replace_schema_metadata({"multiaplf.format": "99"}), path)
    before = contents(workspace.folder)
    for attempt in (workspace.refuse_newer_formats, lambda: multiaplf.Forecaster.load(path)):
        with pytest.raises(NewerFormatError, match="format 99"):
            attempt()
    assert contents(workspace.folder) == before


@pytest.mark.slow
def test_newer_settings_are_refused(workspace):
    with pytest.raises(NewerFormatError, match="format 2"):
        ws.reconfigure(workspace, format=2, a_later_key=True)


@pytest.mark.slow
def test_a_migration_is_applied_whole_or_not_at_all(workspace, monkeypatch):
    released, issued = sql.migrations(), ws.exported(workspace)
    monkeypatch.setattr(sql, "migrations", lambda: [*released, "CREATE TABLE later (n INTEGER); SELECT error('no')"])
    with pytest.raises(duckdb.Error):
        ws.exported(Workspace(workspace.folder))
    monkeypatch.setattr(sql, "migrations", lambda: [*released, "CREATE TABLE later (n INTEGER)"])
    ws.assert_same_forecasts(ws.exported(Workspace(workspace.folder)), issued)
    assert ws.query(Workspace(workspace.folder), "FROM schema_version").version.max() == len(released) + 1


@pytest.mark.slow
def test_quantile_levels_and_future_holidays_change_without_relearning(workspace):
    workspace = ws.reconfigure(workspace, quantiles=[0.025, 0.975], holidays=[day(200)])
    ws.run(workspace, day(11))
    both = ws.exported(workspace).groupby("origin")[["q02.5", "q10", "q50", "q97.5"]].count()
    assert both.values.tolist() == [[0, 96, 96, 0], [96, 0, 96, 96]]
    assert ws.query(workspace, "SELECT parent_run_id FROM kept_snapshots WHERE is_live").parent_run_id.item() == 1


@pytest.mark.slow
def test_a_moved_workspace_goes_on(workspace, tmp_path_factory):
    moved = Workspace(workspace.folder.rename(tmp_path_factory.mktemp("elsewhere") / "it's here"))
    assert set(ws.run(moved, day(11)).kind) == {"live"}
    assert ws.query(moved, "SELECT parent_run_id FROM kept_snapshots WHERE is_live").parent_run_id.item() == 1


@pytest.mark.slow
def test_names_stay_text_in_sql_and_spreadsheets(tmp_path):
    names = ("=SUM(A1)", "x'); DROP TABLE loads; --", "007", "a/b")
    forecast = ws.run(ws.make(tmp_path, *ws.data(names, days=12), model="seasonal-naive"), day(10))
    assert set(forecast.entity) == {*names, "total"}
    write_csv(forecast, text := io.StringIO())
    assert set(pd.read_csv(io.StringIO(text.getvalue())).entity) == {"'=SUM(A1)", *names[1:], "total"}
