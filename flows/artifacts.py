"""What a run shows in the Prefect UI."""

import re
from collections.abc import Callable
from pathlib import Path

from prefect.artifacts import create_image_artifact, create_markdown_artifact

from multiaplf.deployments.schedule import workspace_label
from multiaplf.domain.cycle import title
from multiaplf.operations.backfills import BackfillAccount
from multiaplf.operations.judging.summary import RunSummary
from multiaplf.operations.telling import pages, sketch
from multiaplf.operations.watch import optional
from multiaplf.settings import Settings

_ARTIFACTS: dict[str, tuple[Callable[..., object], Callable[[RunSummary, Settings], str], str]] = {
    "forecast-plot": (create_image_artifact, sketch.forecast_image, "The forecast and its 90% interval"),
    "forecast": (create_markdown_artifact, pages.forecast_page, "Each entity's average and peak"),
    "scores": (create_markdown_artifact, pages.scores_page, "The errors of the latest forecast that has loads"),
    "data-quality": (create_markdown_artifact, pages.quality_page, "Alerts and flags"),
}


def show(folder: Path, summary: RunSummary, settings: Settings) -> None:
    issued = summary.issued
    about = f"{pages.text(folder.name)}, {title(issued.cycle, issued.day)}, version {issued.version}"
    for name, (create, content, what) in _ARTIFACTS.items():
        with optional(f"make the {name} artifact"):
            key = _key(name, folder, issued.day, issued.cycle)
            create(content(summary, settings), key=key, description=f"{what}: {about}.")


def show_backfill(folder: Path, account: BackfillAccount, settings: Settings) -> None:
    with optional("make the backfill's artifact"):
        create_markdown_artifact(
            pages.backfill_page(account, settings),
            key=_key("backfill", folder, account.start, account.end),
            description=f"The days and their scores: {pages.text(folder.name)}, {account.start} to {account.end}.",
        )


def _key(name: str, folder: Path, *when: object) -> str:
    """Prefect shows the artifacts of one key as versions of one thing."""
    words = "-".join(map(str, (name, workspace_label(folder), *when)))
    return re.sub(r"[^a-z0-9]+", "-", words.lower())
