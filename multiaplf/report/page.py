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
from multiaplf.domain import MAIN, Grid
from multiaplf.domain.finding import Command
from multiaplf.domain.troubles import Subject
from multiaplf.errors import InputError
from multiaplf.report import notes
from multiaplf.report.charts import chart_data
from multiaplf.report.decisions import decisions
from multiaplf.report.reviews import WeatherParts
from multiaplf.scorecard import caveats, readable, verdicts
from multiaplf.settings import Settings
from multiaplf.store.results.report_data import ReportData

_SCRIPTS = (
    "data.js",
    "charts.js",
    "numbers.js",
    "tables.js",
    "days.js",
    "reviews.js",
    "desk.js",
    "decisions.js",
    "picker.js",
    "page.js",
)
# Between backticks: a command, whose quoted words may hold anything, or a plain name.
_CODE = re.compile(r"""`(multiaplf (?:'[^']*'|"'"|[^`'])*?|[\w .=-]+)`""")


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
    answered: Sequence[Subject] = (),
    weather_parts: WeatherParts | None = None,
) -> str:
    """Without data, the page shows only what needs attention. `tables` follow that, under their titles.

    `folder` is the workspace, for commands. Once the forecast that is `due` is overdue, the page says that it is old.
    """
    zone = settings.timezone
    now = pd.Timestamp.now("UTC")
    age = None
    if due:
        expires = due + timedelta(minutes=settings.operations.grace_minutes)
        age = {
            "written": now.isoformat(timespec="seconds"),
            "expires": expires.isoformat(),
            "due": clock.local_text(due, zone),
        }
    if data and not attention:
        attention = notes.flagged(data)
    template = _environment().get_template("page.html")
    return template.render(
        title=title,
        age=age,
        age_script=_asset("age.js"),
        attention=attention,
        answered=answered,
        tables=[notes.table(heading, frame) for heading, frame in (tables or {}).items()],
        timezone=zone,
        written=clock.local_text(now, zone),
        version=__version__,
        open_meteo=any(source.kind == "open-meteo" for source in settings.weather),
        style=_asset("page.css"),
        report=_report(data, settings, folder, weather_parts or {}) if data else None,
    )


def with_attention(page: str, attention: Sequence[str], answered: Sequence[Subject]) -> str:
    """A page that is already written, with other things needing attention."""
    template = _environment().from_string(
        '{% from "attention.html" import attention_section %}{{ attention_section(lines, answered) }}'
    )
    section = template.render(lines=attention, answered=answered)
    return re.sub(r'<section id="attention".*?</section>', lambda _: section, page, count=1, flags=re.DOTALL)


def _environment() -> Environment:
    environment = Environment(
        loader=FunctionLoader(_asset), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["pieces"] = _CODE.split
    return environment


def _report(data: ReportData, settings: Settings, folder: Path | None, weather_parts: WeatherParts) -> dict[str, Any]:
    cycles = [data, *data.updates]
    newest = max(cycles, key=lambda cycle: cycle.origin)
    drawn = [
        {
            **chart_data(cycle, settings, weather_parts if cycle is data else {}),
            "isNewest": cycle is newest,
            "decisions": decisions(cycle, settings, folder),
            **_commands(cycle, folder),
            "scorecard": list(readable(cycle.scorecard).to_dict("list").items()),
        }
        for cycle in cycles
    ]
    return {
        "noun": Grid(data.step, settings.timezone).noun,
        "cycles": [_words(cycle, own, settings, folder) for cycle, own in zip(cycles, drawn, strict=True)],
        "data": drawn[0] | {"updates": drawn[1:]},
        "plotly": files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8"),
        "scripts": "\n".join(map(_asset, _SCRIPTS)),
    }


def _commands(data: ReportData, folder: Path | None) -> dict[str, str]:
    """A backtest has no workspace to run them in."""
    if not folder:
        return {}
    cycle = () if data.cycle == MAIN else ("--cycle", data.cycle)
    return {
        "reportCommand": Command("", ("report", "--end", "DAY")).line(folder).replace("DAY", "{day}", 1),
        "refreshCommand": Command("", ("report",)).line(folder),
        "reviewCommand": Command("", ("review", *cycle)).line(folder),
    }


def _words(data: ReportData, drawn: dict[str, Any], settings: Settings, folder: Path | None) -> dict[str, Any]:
    """What the template says of one cycle."""
    zone = settings.timezone
    first_origin = data.origins["origin"].min()
    scores_since = clock.local_day(first_origin, zone)
    errors_since = clock.local_day(max(data.steps_since + clock.HOUR, first_origin), zone)
    return {
        "name": data.cycle,
        "label": drawn["label"],
        "span": notes.span(data, settings),
        "model": data.model,
        "kind": data.origins["kind"].iloc[-1],
        "origin": clock.local_text(data.origin, zone),
        "entities": data.entity_count,
        "correlated": len(drawn["correlation"]["names"]) if drawn["correlation"] else 0,
        "scores_since": scores_since,
        "steps_since": clock.local_day(data.steps_since, zone),
        "errors_since": errors_since,
        "trend_days": data.trend_days,
        "left_out": notes.left_out(data),
        "caveats": notes.caveats(data),
        "verdicts": verdicts(data.scorecard, data.model) + caveats(data.scorecard) if len(data.scorecard) else [],
        "scorecard_since": errors_since if folder else scores_since,
        "quality": notes.quality_tables(data, settings),
        "advice": notes.remedies(data, settings, folder),
    }


def _asset(name: str) -> str:
    return files("multiaplf.report").joinpath("assets", name).read_text(encoding="utf-8")
