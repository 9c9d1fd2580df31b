"""The commands that say what the forecast is worth."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from multiaplf.cli.options import WorkspaceFolder
from multiaplf.cli.results import Cycles, End, Start

if TYPE_CHECKING:
    import pandas as pd


class Split(StrEnum):
    month = "month"
    entity = "entity"
    lead = "lead"


Against = Annotated[str | None, Option(metavar="NAME", help="One other forecast; by default each.")]
By = Annotated[Split | None, Option(help="A row for each.")]
AsJson = Annotated[bool, Option("--json", help="Every column, unrounded.")]


def scorecard(
    workspace: WorkspaceFolder = Path(),
    against: Against = None,
    by: By = None,
    cycle: Cycles = "main",
    start: Start = None,
    end: End = None,
    as_json: AsJson = False,
) -> None:
    """The published forecast against each challenger and outside forecast, on the steps that both have."""
    from multiaplf.jobs import scorecards
    from multiaplf.jobs.workspace import Workspace

    place = Workspace(workspace)
    card = scorecards.of_workspace(place, against, by and by.value, cycle, start, end)
    _show(card, place.settings.published_model, as_json)


def _show(card: "pd.DataFrame", ours: str, as_json: bool) -> None:
    from multiaplf.scorecard import caveats, described

    if as_json:
        rows = json.loads(card.to_json(orient="records", double_precision=15))
        print(json.dumps({"ours": ours, "rows": rows, "caveats": caveats(card)}, indent=2, ensure_ascii=False))
    else:
        print(described(card, ours))
