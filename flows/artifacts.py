"""What a daily run shows in the Prefect UI."""

from collections.abc import Callable

from prefect.artifacts import create_image_artifact, create_markdown_artifact

from multiaplf.operations import pages, sketch
from multiaplf.operations.review import Review
from multiaplf.operations.watch import optional
from multiaplf.settings import Settings

_ARTIFACTS: dict[str, tuple[Callable[..., object], Callable[[Review, Settings], str]]] = {
    "forecast-plot": (create_image_artifact, sketch.forecast_image),
    "forecast": (create_markdown_artifact, pages.forecast_page),
    "scores": (create_markdown_artifact, pages.scores_page),
    "data-quality": (create_markdown_artifact, pages.quality_page),
}


def show(review: Review, settings: Settings) -> None:
    for key, (create, content) in _ARTIFACTS.items():
        with optional(f"make the {key} artifact"):
            create(content(review, settings), key=key)
