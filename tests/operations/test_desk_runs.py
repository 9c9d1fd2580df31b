"""What the watch and the backups make of a desk's settings."""

import pytest
import workspaces as ws
from operations.watching import watched_run
from workspaces import day

from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.judging import status
from multiaplf.operations.recovering import backups


@pytest.mark.slow
def test_a_limit_at_risk_alerts_without_degrading_and_a_parent_without_a_meter_is_not_missed(tmp_path):
    entities = {"A": {"parent": "sub"}, "B": {"parent": "sub"}, "sub": {"limits": {"upper": 1}}}
    workspace = ws.make(tmp_path, *ws.data(days=25), entities=entities)
    watched_run(workspace, day(20))
    forecast = status.read_status(workspace.folder).forecast
    assert {alert.kind for alert in forecast.alerts} == {"limit"}
    assert not forecast.is_degraded


def test_a_backup_holds_the_table_of_entities(tmp_path):
    (tmp_path / "feeders.csv").write_text("entity,parent\nA,sub\nB,sub\n")
    workspace = ws.make(tmp_path / "grid", *ws.data(days=10), entities_file="../feeders.csv")
    backups.backup(workspace, tmp_path / "backup.zip")
    (tmp_path / "feeders.csv").unlink()
    backups.restore(tmp_path / "backup.zip", tmp_path / "restored")
    assert Workspace(tmp_path / "restored").settings.entities == workspace.settings.entities
