"""The commands that check on a workspace and put it right."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from multiaplf.cli.console import say
from multiaplf.cli.options import Output, WorkspaceFolder


def status(
    workspace: WorkspaceFolder = Path(),
    as_json: Annotated[bool, Option("--json", help="For monitors.")] = False,
) -> None:
    """The last run, the data's freshness and recent accuracy. Exits with 1 if unhealthy."""
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations.judging.health import describe, health

    place = Workspace(workspace)
    found = health(place)
    print(found.model_dump_json(indent=2) if as_json else describe(found, place.settings))
    if not found.healthy:
        raise Exit(1)


def test_alert(
    workspace: WorkspaceFolder = Path(),
    heartbeat: Annotated[bool, Option("--heartbeat", help="Call the heartbeat too, as a run would.")] = False,
) -> None:
    """Send a test alert to each receiver, and say which were reached. Exits with 1 if any was not."""
    from multiaplf.flows.server import emit_if_running
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations.telling import sample_alert

    sample_alert.send(Workspace(workspace), emit_if_running, heartbeat=heartbeat)


def query(
    sql: Annotated[str, Argument(metavar="SQL", help='DuckDB SQL, such as "FROM daily_metrics".')],
    workspace: WorkspaceFolder = Path(),
    output: Output = None,
) -> None:
    """Query the warehouse without ever holding up a run."""
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations.querying import write_answer

    write_answer(Workspace(workspace), sql, output)


def rollback(
    workspace: WorkspaceFolder = Path(),
    to: Annotated[str | None, Option(metavar="DAY", help="By default, the previous snapshot's day.")] = None,
) -> None:
    """Go back to an earlier state of the model. Issued forecasts stay."""
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations.recovering.rollback import rollback
    from multiaplf.settings.times import optional_day

    say(rollback(Workspace(workspace), optional_day(to, "--to")))


def backup(
    file: Annotated[Path, Argument(metavar="FILE", help="The new archive, such as backup.zip.")],
    workspace: WorkspaceFolder = Path(),
) -> None:
    """Write the settings, warehouse and state to one verified archive."""
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.operations.recovering import backups

    backups.backup(Workspace(workspace), file)
    say(f"Wrote and verified {file} ({file.stat().st_size / 1e6:,.1f} MB). Source files and exports are not in it.")


def restore(
    file: Annotated[Path, Argument(metavar="FILE", help="An archive made by `multiaplf backup`.")],
    workspace: WorkspaceFolder = Path(),
    replace: Annotated[bool, Option("--replace", help="Move what is there into a subfolder first.")] = False,
) -> None:
    """Bring back a workspace from an archive."""
    from multiaplf.operations.recovering import backups

    aside = backups.restore(file, workspace, replace=replace)
    say(f"Restored {workspace.resolve()}. Check that its sources are in place; the next run catches up from there.")
    if aside:
        say(f"What was there is now in {aside}, with any forecasts issued since the backup.")
