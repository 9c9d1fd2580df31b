"""The total's forecast as a small SVG image. A plotting library would need a browser, or cost more than the run."""

import base64
import html
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from multiaplf.operations.judging.summary import RunSummary
from multiaplf.operations.telling.pages import number
from multiaplf.settings import Settings

_WIDTH, _HEIGHT = 720, 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 680, 44, 284
_MOST_TIMES = 8  # along the axis
_BLUE = "#1f6fb2"


def forecast_image(summary: RunSummary, settings: Settings) -> str:
    """As a data URL."""
    name = next(iter(summary.sums))
    hours = summary.bands[summary.bands["entity"] == name]
    if len(hours) == 1:
        hours = hours.iloc[[0, 0]]  # a line needs two ends
    unit = f", {settings.unit}" if settings.unit and name == settings.total_name else ""
    title = f"{name}{unit}: forecast of {summary.issued.day} and its 90% interval, {settings.timezone}"
    shapes = [
        f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="white"/>',
        f'<text x="{_LEFT}" y="24" font-size="15">{html.escape(" ".join(title.split()))}</text>',
        *_chart(hours, settings.timezone),
    ]
    image = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" '
        f'viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="12">{"".join(shapes)}</svg>'
    )
    return "data:image/svg+xml;base64," + base64.b64encode(image.encode()).decode()


def _chart(hours: pd.DataFrame, timezone: str) -> Iterator[str]:
    """The grid, the times, the interval and the mean."""
    ticks = _ticks(hours[["low", "mean"]].min(axis=None), hours[["high", "mean"]].max(axis=None))
    x = np.linspace(_LEFT, _RIGHT, len(hours))

    def y(values: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(values), ticks[[0, -1]], [_BOTTOM, _TOP])

    def points(column: str) -> list[str]:
        return [f"{across:.1f},{down:.1f}" for across, down in zip(x, y(hours[column]), strict=True)]

    for tick, down in zip(ticks, y(ticks), strict=True):
        yield f'<path d="M{_LEFT} {down:.1f}H{_RIGHT}" stroke="#ddd"/>'
        yield f'<text x="{_LEFT - 8}" y="{down + 4:.1f}" text-anchor="end">{number(tick)}</text>'
    every = math.ceil(len(hours) / _MOST_TIMES)
    stamps = hours["timestamp"].dt.tz_convert(timezone)
    for across, stamp in zip(x[::every], stamps.iloc[::every], strict=True):
        yield f'<text x="{across:.1f}" y="{_BOTTOM + 20}" text-anchor="middle">{stamp:%a %H:%M}</text>'
    outline = points("high") + points("low")[::-1]
    yield f'<polygon points="{" ".join(outline)}" fill="{_BLUE}" opacity="0.2"/>'
    yield f'<polyline points="{" ".join(points("mean"))}" fill="none" stroke="{_BLUE}" stroke-width="2"/>'


def _ticks(low: float, high: float) -> np.ndarray:
    """A few round values that span the range."""
    rough = max(high - low, 0.01 * abs(high)) / 6 or 1
    magnitude = 10 ** math.floor(math.log10(rough))
    step = next(factor * magnitude for factor in (1, 2, 5, 10) if factor * magnitude >= rough)
    return step * np.arange(math.floor(low / step), math.floor(high / step) + 2, dtype=float)
