"""The page itself: its template, with plotly.js, the scripts and the data inside."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined

from multiaplf import __version__, clock
from multiaplf.domain import Grid
from multiaplf.errors import InputError
from multiaplf.report import notes
from multiaplf.report.charts import chart_data
from multiaplf.settings import Settings
from multiaplf.store.report_data import ReportData

_SCRIPTS = ("data.js", "charts.js", "tables.js", "picker.js", "page.js")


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
) -> str:
    """Without data, the page shows only what needs attention. `tables` follow that, under their titles."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_asset("page.html")).render(
        title=title,
        attention=list(attention) or (notes.flagged(data) if data else []),
        tables=[notes.table(heading, frame) for heading, frame in (tables or {}).items()],
        timezone=settings.timezone,
        written=notes.local(pd.Timestamp.now("UTC"), settings),
        version=__version__,
        open_meteo=any(source.kind == "open-meteo" for source in settings.weather),
        style=_asset("page.css"),
        report=data and _report(data, settings),
    )


def _report(data: ReportData, settings: Settings) -> dict[str, Any]:
    first, last = data.latest["timestamp"].agg(["min", "max"])
    return {
        "model": data.model,
        "kind": data.origins["kind"].iloc[-1],
        "origin": notes.local(data.origin, settings),
        "hours": f"{(last + data.step - first) / clock.HOUR:g}",
        "noun": Grid(data.step, settings.timezone).noun,
        "first_hour": notes.local(first, settings),
        "entities": len(set(data.latest["entity"].unique()) - set(data.sums["entity"])),
        "scores_since": clock.local_day(data.origins["origin"].min(), settings.timezone),
        "steps_since": clock.local_day(data.steps_since, settings.timezone),
        "errors_since": clock.local_day(
            max(data.steps_since + clock.HOUR, data.origins["origin"].min()), settings.timezone
        ),
        "trend_days": data.trend_days,
        "caveats": notes.caveats(data),
        "quality": notes.quality_tables(data, settings),
        "advice": notes.advice(data),
        "data": chart_data(data, settings),
        "plotly": files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8"),
        "scripts": "\n".join(map(_asset, _SCRIPTS)),
    }


def _asset(name: str) -> str:
    return files("multiaplf.report").joinpath("assets", name).read_text(encoding="utf-8")
