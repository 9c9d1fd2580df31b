"""Whether a workspace is healthy now, going by what its runs have published."""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import pandas as pd

from multiaplf.clock import local_text
from multiaplf.domain import MAIN
from multiaplf.domain.cycle import title
from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.remedies import RUN
from multiaplf.domain.troubles import is_trouble
from multiaplf.errors import InputError
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.judging.accuracy import headline_error
from multiaplf.operations.judging.status import (
    WIDESPREAD,
    Accuracy,
    Alert,
    ForecastStatus,
    Question,
    Status,
    alerts,
    read_status,
)
from multiaplf.settings import Settings
from multiaplf.store.store import delay


class Health(Status):
    healthy: bool
    alerts: list[Alert]


def health(workspace: Workspace, now: pd.Timestamp | None = None) -> Health:
    settings = workspace.settings
    status = read_status(workspace.folder)
    run, forecast = status.last_run, status.forecast
    findings = _of_last_run(status, settings.timezone) + _overdue(forecast, settings, now or pd.Timestamp.now("UTC"))
    of_workspace = alerts(findings, workspace.folder) + status.undelivered + lag_alerts(workspace.folder)
    is_broken = any(alert.kind not in ("warehouse-held", "note") for alert in of_workspace)
    return Health(
        last_run=run,
        forecast=forecast,
        undelivered=status.undelivered,
        healthy=not (is_broken or (run and run.error)) and forecast is not None and not _lacks_fresh_loads(forecast),
        alerts=of_workspace + (forecast.alerts if forecast else []),
    )


def _overdue(forecast: ForecastStatus | None, settings: Settings, now: pd.Timestamp) -> list[Finding]:
    if forecast is None:
        return [Finding(Kind.OVERDUE, "No daily run has issued a forecast yet.", remedies=(RUN,))]
    grace = timedelta(minutes=settings.operations.grace_minutes)
    cycle, day = settings.due(now - grace)[-1]
    origin = cycle.origin(day)
    if not forecast.precedes(cycle.name, day, origin):
        return []
    text = (
        f"The forecast due at {local_text(origin, settings.timezone)} has not come; the latest is the "
        f"{title(forecast.cycle, forecast.day)}. Check the scheduler."
    )
    return [Finding(Kind.OVERDUE, text, remedies=(RUN,))]


def lag_alerts(folder: Path) -> list[Alert]:
    """One, if the warehouse lags behind the journal."""
    finding = delay(folder)
    return alerts([finding], folder) if finding else []


def attention(workspace: Workspace) -> list[str]:
    """What the report says needs attention, in plain sentences, the most urgent first."""
    found = health(workspace)
    return _sentences(found.alerts, found.forecast, workspace.folder)


def standing(folder: Path) -> list[str]:
    """The same, even if the settings don't load."""
    try:
        return attention(Workspace(folder))
    except InputError:
        status = read_status(folder)
        of_forecast = status.forecast.alerts if status.forecast else []
        of_run = alerts(_of_last_run(status, "UTC"), folder)
        return _sentences([*of_run, *status.undelivered, *of_forecast], status.forecast, folder)


def _sentences(standing: list[Alert], forecast: ForecastStatus | None, folder: Path) -> list[str]:
    """Without those of the report's table of troubles, unless that lags with the warehouse."""
    is_lagging = delay(folder) is not None
    questions = _questions(forecast)
    said = [
        alert.message
        for alert in _unasked(standing, questions)
        if is_lagging or not is_trouble(alert.finding, alert.entities)
    ]
    return said + [
        "\n".join([question.text, *(f"{answer}: `{command}`" for answer, command in question.answers.items())])
        for question in questions
        if is_lagging or not is_trouble(question.finding, [question.entity])
    ]


def _questions(forecast: ForecastStatus | None) -> list[Question]:
    return forecast.questions if forecast else []


def _unasked(standing: list[Alert], questions: list[Question]) -> list[Alert]:
    """Those that are not also shown as a question."""
    asked = [(question.finding, [question.entity]) for question in questions]
    return [alert for alert in standing if (alert.finding, alert.entities[:1]) not in asked]


def _of_last_run(status: Status, timezone: str) -> list[Finding]:
    run = status.last_run
    if not (run and run.error):
        return []
    if run.outcome == "failed":
        return [Finding(Kind.FAILED, f"The last run failed, at {local_text(run.at, timezone)}: {run.error}")]
    return [Finding(Kind.WAREHOUSE_HELD, f"A run has waited since {local_text(run.at, timezone)}: {run.error}")]


def describe(found: Health, settings: Settings) -> str:
    """For people."""
    facts = [("Health", "healthy" if found.healthy else "UNHEALTHY")]
    if run := found.last_run:
        at = local_text(run.at, settings.timezone)
        facts.append(("Last run", f"{run.outcome}, at {at}, after {run.seconds:.0f} s"))
    if found.forecast:
        facts += _facts_of(found.forecast, settings)
    questions = _questions(found.forecast)
    lines = [f"{label + ':':<13}{text}" for label, text in facts]
    lines += [f"- [{alert.kind}] {alert.message}" for alert in _unasked(found.alerts, questions)]
    for question in questions:
        lines += ["", question.text]
        lines += [f"  {answer}:\n    {command}" for answer, command in question.answers.items()]
    return "\n".join(lines)


def _facts_of(forecast: ForecastStatus, settings: Settings) -> Iterator[tuple[str, str]]:
    """Each with its label."""
    update = "" if forecast.cycle == MAIN else f", the {forecast.cycle} update"
    yield "Forecast", f"{forecast.day}{update}, version {forecast.version}, in {forecast.file}"
    counts = [f"{count:,} {code}" for code, count in forecast.quality.items()]
    yield "Entities", ", ".join([f"{forecast.entities:,} forecast", *counts])
    if forecast.newest_load:
        yield "Newest load", f"the {settings.grid.noun} from {local_text(forecast.newest_load, settings.timezone)}"
    if forecast.newest_weather_forecast:
        yield "Weather", f"issued at {local_text(forecast.newest_weather_forecast, settings.timezone)}"
    yield "Accuracy", _in_words(forecast.accuracy) if forecast.accuracy else "nothing scored yet"
    for rival in forecast.scorecard:
        yield "Scorecard", rival.text


def _in_words(scored: Accuracy) -> str:
    text = headline_error(scored.mape, scored.error)
    if scored.coverage90 is not None:
        text += f", 90% intervals held {scored.coverage90:.0%}"
    if scored.skill is not None:
        text += f", skill over seasonal-naive {scored.skill:.0%}"
    return f"{text}, in the last {scored.days} day(s)"


def _lacks_fresh_loads(forecast: ForecastStatus) -> bool:
    return forecast.quality.get("stale", 0) >= max(WIDESPREAD * forecast.entities, 1)
