"""The page itself: its template, with plotly.js, the scripts and the data inside."""

import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FunctionLoader, StrictUndefined

from multiaplf import __version__, clock
from multiaplf.domain import Grid
from multiaplf.domain.finding import Command
from multiaplf.errors import InputError
from multiaplf.report import notes
from multiaplf.report.charts import chart_data
from multiaplf.report.reviews import WeatherParts
from multiaplf.settings import Settings
from multiaplf.store.report_data import ReportData

_SCRIPTS = (
    "data.js",
    "charts.js",
    "numbers.js",
    "tables.js",
    "days.js",
    "reviews.js",
    "desk.js",
    "picker.js",
    "page.js",
)


def check_path(path: Path) -> None:
    """Refuse a bad name before the work is done, and never replace a file of another kind."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'report.html'}.")
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report is a web page. End its name in .html.")


def render(
    data: ReportData | None,
    settings: Settings,
    title: str,
    attention: Sequence[str],
    tables: Mapping[str, pd.DataFrame] | None = None,
    *,
    folder: Path | None = None,
    due: pd.Timestamp | None = None,
    weather_parts: WeatherParts | None = None,
) -> str:
    """Without data, the page shows only what needs attention. `tables` follow that, under their titles.

    `folder` is the workspace, for commands. Once the forecast that is `due` is overdue, the page says that it is old.
    """
    now, grace = pd.Timestamp.now("UTC"), timedelta(minutes=settings.operations.grace_minutes)
    return (
        _environment()
        .get_template("page.html")
        .render(
            title=title,
            age=due
            and {
                "written": now.isoformat(timespec="seconds"),
                "expires": (due + grace).isoformat(),
                "due": notes.local(due, settings),
            },
            age_script=_asset("age.js"),
            attention=attention or (notes.flagged(data) if data else []),
            tables=[notes.table(heading, frame) for heading, frame in (tables or {}).items()],
            timezone=settings.timezone,
            written=notes.local(now, settings),
            version=__version__,
            open_meteo=any(source.kind == "open-meteo" for source in settings.weather),
            style=_asset("page.css"),
            report=data and _report(data, settings, folder, weather_parts or {}),
        )
    )


def with_attention(page: str, attention: Sequence[str]) -> str:
    """A page that is already written, with other things needing attention."""
    template = _environment().from_string(
        '{% from "attention.html" import attention_section %}{{ attention_section(lines) }}'
    )
    section = template.render(lines=attention)
    return re.sub(r'<section id="attention".*?</section>', lambda _: section, page, count=1, flags=re.DOTALL)


def _environment() -> Environment:
    return Environment(
        loader=FunctionLoader(_asset), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def _report(data: ReportData, settings: Settings, folder: Path | None, weather_parts: WeatherParts) -> dict[str, Any]:
    command = folder and Command("", ("report", "--end", "DAY")).line(folder).replace("DAY", "{day}", 1)
    return {
        "model": data.model,
        "kind": data.origins["kind"].iloc[-1],
        "origin": notes.local(data.origin, settings),
        "noun": Grid(data.step, settings.timezone).noun,
        "entities": data.entity_count,
        "scores_since": clock.local_day(data.origins["origin"].min(), settings.timezone),
        "steps_since": clock.local_day(data.steps_since, settings.timezone),
        "errors_since": clock.local_day(
            max(data.steps_since + clock.HOUR, data.origins["origin"].min()), settings.timezone
        ),
        "trend_days": data.trend_days,
        "caveats": notes.caveats(data),
        "quality": notes.quality_tables(data, settings),
        "advice": notes.remedies(data, settings, folder),
        "data": chart_data(data, settings, weather_parts)
        | {"reportCommand": command, "reviewCommand": folder and Command("", ("review",)).line(folder)},
        "plotly": files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8"),
        "scripts": "\n".join(map(_asset, _SCRIPTS)),
    }


def _asset(name: str) -> str:
    return files("multiaplf.report").joinpath("assets", name).read_text(encoding="utf-8")
