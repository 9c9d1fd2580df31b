"""Whether a workspace is healthy now, going by what its runs have published."""

from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from multiaplf.domain import MAIN
from multiaplf.domain.cycle import title
from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.remedies import RUN
from multiaplf.domain.troubles import is_trouble
from multiaplf.errors import InputError
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.judging.accuracy import headline_error
from multiaplf.operations.judging.status import WIDESPREAD, Alert, ForecastStatus, Status, alerts, read_status
from multiaplf.settings import Settings
from multiaplf.store.store import delay


class Health(Status):
    healthy: bool
    alerts: list[Alert]


def health(workspace: Workspace, now: pd.Timestamp | None = None) -> Health:
    status, settings = read_status(workspace.folder), workspace.settings
    run, forecast = status.last_run, status.forecast
    grace = timedelta(minutes=settings.operations.grace_minutes)
    cycle, day = settings.due((now or pd.Timestamp.now("UTC")) - grace)[-1]
    overdue = []
    if forecast is None:
        overdue = [Finding(Kind.OVERDUE, "No daily run has issued a forecast yet.", remedies=(RUN,))]
    elif forecast.precedes(cycle.name, day, cycle.origin(day)):
        text = (
            f"The forecast due at {_local(cycle.origin(day), settings.timezone)} has not come; the latest is the "
            f"{title(forecast.cycle, forecast.day)}. Check the scheduler."
        )
        overdue = [Finding(Kind.OVERDUE, text, remedies=(RUN,))]
    urgent = alerts([*_of_last_run(status, settings.timezone), *overdue], workspace.folder) + status.undelivered
    lagging = alerts(filter(None, [delay(workspace.folder)]), workspace.folder)
    is_broken = any(alert.kind not in ("warehouse-held", "note") for alert in (*urgent, *lagging))
    return Health(
        last_run=run,
        forecast=forecast,
        undelivered=status.undelivered,
        healthy=not (is_broken or (run and run.error)) and forecast is not None and not _lacks_fresh_loads(forecast),
        alerts=urgent + lagging + (forecast.alerts if forecast else []),
    )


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
    said = [
        alert.message
        for alert in _unasked(standing, forecast)
        if is_lagging or not is_trouble(alert.finding, alert.entities)
    ]
    return said + [
        "\n".join([question.text, *(f"{answer}: `{command}`" for answer, command in question.answers.items())])
        for question in (forecast.questions if forecast else ())
        if is_lagging or not is_trouble(question.finding, [question.entity])
    ]


def _unasked(standing: list[Alert], forecast: ForecastStatus | None) -> list[Alert]:
    """Those that are not also shown as a question."""
    asked = [(question.finding, [question.entity]) for question in (forecast.questions if forecast else ())]
    return [alert for alert in standing if (alert.finding, alert.entities[:1]) not in asked]


def _of_last_run(status: Status, timezone: str) -> list[Finding]:
    if not ((run := status.last_run) and run.error):
        return []
    if run.outcome == "failed":
        return [Finding(Kind.FAILED, f"The last run failed, at {_local(run.at, timezone)}: {run.error}")]
    return [Finding(Kind.WAREHOUSE_HELD, f"A run has waited since {_local(run.at, timezone)}: {run.error}")]


def describe(found: Health, settings: Settings) -> str:
    """For people."""
    lines = {"Health": "healthy" if found.healthy else "UNHEALTHY"}
    if run := found.last_run:
        lines["Last run"] = f"{run.outcome}, at {_local(run.at, settings.timezone)}, after {run.seconds:.0f} s"
    if forecast := found.forecast:
        update = "" if forecast.cycle == MAIN else f", the {forecast.cycle} update"
        lines["Forecast"] = f"{forecast.day}{update}, version {forecast.version}, in {forecast.file}"
        counts = [f"{count:,} {code}" for code, count in forecast.quality.items()]
        lines["Entities"] = ", ".join([f"{forecast.entities:,} forecast", *counts])
        if forecast.newest_load:
            lines["Newest load"] = f"the {settings.grid.noun} from {_local(forecast.newest_load, settings.timezone)}"
        if forecast.newest_weather_forecast:
            lines["Weather"] = f"issued at {_local(forecast.newest_weather_forecast, settings.timezone)}"
        lines["Accuracy"] = "nothing scored yet"
        if scored := forecast.accuracy:
            figures = [
                form.format(figure)
                for form, figure in (
                    ("{}", headline_error(scored.mape, scored.error)),
                    ("90% intervals held {:.0%}", scored.coverage90),
                    ("skill over seasonal-naive {:.0%}", scored.skill),
                )
                if figure is not None
            ]
            lines["Accuracy"] = f"{', '.join(figures)}, in the last {scored.days} day(s)"
    facts = [f"{label + ':':<13}{text}" for label, text in lines.items()]
    facts += [f"{'Scorecard:':<13}{each.text}" for each in (found.forecast.scorecard if found.forecast else ())]
    facts += [f"- [{alert.kind}] {alert.message}" for alert in _unasked(found.alerts, found.forecast)]
    for question in forecast.questions if forecast else ():
        facts += ["", question.text]
        facts += [f"  {answer}:\n    {command}" for answer, command in question.answers.items()]
    return "\n".join(facts)


def _lacks_fresh_loads(forecast: ForecastStatus) -> bool:
    return forecast.quality.get("stale", 0) >= max(WIDESPREAD * forecast.entities, 1)


def _local(moment: datetime, timezone: str) -> str:
    return f"{pd.Timestamp(moment).tz_convert(timezone):%Y-%m-%d %H:%M %Z}"
