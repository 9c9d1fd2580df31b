"""What a daily run shows in the Prefect UI."""

from collections.abc import Callable
from pathlib import Path

from prefect.artifacts import create_image_artifact, create_markdown_artifact

from multiaplf.domain.cycle import title
from multiaplf.operations import pages, sketch
from multiaplf.operations.summary import RunSummary
from multiaplf.operations.watch import optional
from multiaplf.settings import Settings

_ARTIFACTS: dict[str, tuple[Callable[..., object], Callable[[RunSummary, Settings], str], str]] = {
    "forecast-plot": (create_image_artifact, sketch.forecast_image, "The forecast and its 90% interval"),
    "forecast": (create_markdown_artifact, pages.forecast_page, "Each entity's average and peak"),
    "scores": (create_markdown_artifact, pages.scores_page, "The errors of the latest forecast that has loads"),
    "data-quality": (create_markdown_artifact, pages.quality_page, "Alerts and flags"),
}


def show(folder: Path, summary: RunSummary, settings: Settings) -> None:
    about = f"{pages.text(folder.name)}, {title(summary.issued.cycle, summary.issued.day)}"
    for key, (create, content, what) in _ARTIFACTS.items():
        with optional(f"make the {key} artifact"):
            create(content(summary, settings), key=key, description=f"{what}: {about}.")
