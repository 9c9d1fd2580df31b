"""The status as a Prometheus text file, for node_exporter's textfile collector."""

from datetime import datetime
from pathlib import Path
from typing import get_args

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from multiaplf.engine.flags import Flag, quality
from multiaplf.files import write_text
from multiaplf.operations.judging.status import AlertKind, Status

PROMETHEUS_FILE = "status/multiaplf.prom"
_OTHER_ALERTS = ("failed", "overdue", "warehouse-held", "undelivered", "test")
_FORECAST_ALERTS = [kind for kind in get_args(AlertKind) if kind not in _OTHER_ALERTS]


def write_prometheus(folder: Path, status: Status) -> None:
    """No series is labelled by entity, so the file stays small for any portfolio."""
    registry = CollectorRegistry()

    def gauge(name: str, meaning: str, value: float | datetime | None) -> None:
        if value is not None:
            series = Gauge(f"multiaplf_{name}", meaning, ["workspace"], registry=registry).labels(folder)
            series.set(value.timestamp() if isinstance(value, datetime) else value)

    def counts(name: str, meaning: str, label: str, values: dict[str, int]) -> None:
        family = Gauge(f"multiaplf_{name}", meaning, ["workspace", label], registry=registry)
        for key, count in values.items():
            family.labels(folder, key).set(count)

    if run := status.last_run:
        gauge("last_run_timestamp_seconds", "When the last run reported.", run.at)
        gauge("last_run_duration_seconds", "How long it had taken by then.", run.seconds)
        gauge("last_run_success", "0 if it failed, or waits for a held warehouse.", run.error is None)
    failed = sum(alert.kind == "undelivered" for alert in status.undelivered)
    gauge("undelivered", "Deliveries of recent forecasts whose last attempt failed.", failed)
    if forecast := status.forecast:
        gauge("forecast_origin_timestamp_seconds", "The origin of the latest live forecast.", forecast.origin)
        gauge("forecast_degraded", "1 if that forecast is degraded.", forecast.is_degraded)
        gauge("entities", "Entities in that forecast.", forecast.entities)
        gauge("entities_not_forecast", "Active entities without a usable load.", forecast.not_forecast)
        gauge("newest_load_timestamp_seconds", "The start of the newest hour known to it.", forecast.newest_load)
        gauge("newest_weather_timestamp_seconds", "When its weather was issued.", forecast.newest_weather_forecast)
        flagged = {code: forecast.quality.get(code, 0) for code in map(quality, Flag)}
        counts("entities_flagged", "Entities with each quality code.", "code", flagged)
        alerts = {kind: sum(alert.kind == kind for alert in forecast.alerts) for kind in _FORECAST_ALERTS}
        counts("alerts", "Alerts about that forecast.", "kind", alerts)
        if scored := forecast.accuracy:
            gauge("mape_percent", "Recent MAPE, averaged over entities.", scored.mape)
            gauge("coverage90_ratio", "Recent share of loads within their 90% interval.", scored.coverage90)
            gauge("skill_ratio", "Recent share of seasonal-naive's absolute error avoided.", scored.skill)
    write_text(folder / PROMETHEUS_FILE, generate_latest(registry).decode())
