"""The commands that say what the forecast is worth."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from multiaplf.cli.console import progress_bar
from multiaplf.cli.options import (
    Cycles,
    FirstOrigin,
    LastOrigin,
    WorkspaceFolder,
)
from multiaplf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


Against = Annotated[str | None, Option(metavar="NAME", help="One other forecast; by default each.")]
By = Annotated[str | None, Option(metavar="month|entity|lead", help="A row for each.")]
AsJson = Annotated[bool, Option("--json", help="Every column, unrounded.")]


def scorecard(
    workspace: WorkspaceFolder = Path(),
    against: Against = None,
    by: By = None,
    cycle: Cycles = "main",
    start: FirstOrigin = None,
    end: LastOrigin = None,
    limits: Annotated[
        bool, Option("--limits", help="Score the warnings of limits instead: hits, misses and false alarms.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """The published forecast against each challenger and outside forecast, on the steps that both have."""
    from multiaplf.jobs.asking import scorecards
    from multiaplf.jobs.workspace import Workspace

    place = Workspace(workspace)
    if limits:
        warnings = scorecards.of_limits(place, cycle, start, end)
        if warnings.empty and not as_json:
            raise InputError("No forecast with limits has been scored yet. Set an entity's `limits`, and backfill.")
        print(warnings.to_json(orient="records", indent=2) if as_json else warnings.to_string(index=False))
        return
    card = scorecards.of_workspace(place, against, by, cycle, start, end)
    has_vendors = any(source.name for source in place.settings.weather) or len(place.settings.weather) > 1
    vendors = scorecards.of_vendors(place, cycle, start, end) if has_vendors else None
    _show(card, place.settings.published_model, as_json, vendors)


def trial(
    workspace: WorkspaceFolder = Path(),
    changes: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting, such as combine=true. Repeat for more.")
    ] = None,
    days: Annotated[int, Option(min=1, help="How many, up to the latest forecast.")] = 90,
    by: By = None,
    cycle: Annotated[str, Option(metavar="TIME", help="main, or an update's time.")] = "main",
    as_json: AsJson = False,
) -> None:
    """Replay the stored history under other settings, and score it against what was issued. Changes nothing."""
    from multiaplf.jobs.asking import trials
    from multiaplf.jobs.folding.runner import on_progress
    from multiaplf.jobs.workspace import Workspace
    from multiaplf.settings.changes import parsed

    with progress_bar("Trial") as progress:
        on_progress.set(progress)
        card = trials.trial(Workspace(workspace), parsed(changes or ()), days, by, cycle)
    _show(card, "the trial", as_json)


def _show(card: "pd.DataFrame", ours: str, as_json: bool, vendors: "pd.DataFrame | None" = None) -> None:
    from multiaplf.scorecard import caveats, described, of_vendors

    if as_json:
        shown = {"ours": ours, "rows": _records(card), "caveats": caveats(card)}
        if vendors is not None:
            shown["weather"] = _records(vendors)
        print(json.dumps(shown, indent=2, ensure_ascii=False))
        return
    print(described(card, ours))
    if vendors is not None and len(vendors):
        print(f"\n{of_vendors(vendors)}")


def _records(frame: "pd.DataFrame") -> object:
    return json.loads(frame.to_json(orient="records", double_precision=15))
