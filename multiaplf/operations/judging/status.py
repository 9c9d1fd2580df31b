"""What the daily runs have published about themselves. Reading it needs no lock and no warehouse."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from multiaplf.domain import MAIN
from multiaplf.domain.finding import Finding, Kind, foremost
from multiaplf.domain.troubles import Subject
from multiaplf.files import write_text

STATUS_FILE = "status/status.json"
WIDESPREAD = 0.1
"""The share of entities from which their trouble counts as the whole forecast's."""

_MOST_QUESTIONS = 20
_MOST_LISTED = 100  # entities of an alert
_LONGEST_TEXT = 1000

AlertKind = Literal[
    "failed", "overdue", "warehouse-held", "degraded", "stale", "held", "drift", "limit", "note", "undelivered", "test"
]
_ALERT_KINDS: dict[Kind, AlertKind] = {
    Kind.FAILED: "failed",
    Kind.OVERDUE: "overdue",
    Kind.WAREHOUSE_HELD: "warehouse-held",
    Kind.STALE: "stale",
    Kind.SILENT: "stale",
    Kind.JOINED: "note",
    Kind.RETIRED: "note",
    Kind.OLD_WEATHER: "stale",
    Kind.HELD: "held",
    Kind.REWRITTEN: "held",
    Kind.DRIFT: "drift",
    Kind.BEATEN: "drift",
    Kind.LIMIT: "limit",
    Kind.REVISED: "note",
    Kind.VENDOR_DROPPED: "note",
    Kind.HELD_BACK: "note",
    Kind.UNDELIVERED: "undelivered",
}
_ASKING = (Kind.HELD, Kind.REWRITTEN, Kind.RENAMED, Kind.LOOKALIKE, Kind.ASSUMED, Kind.SILENT)


class Alert(BaseModel):
    """A finding in words."""

    kind: AlertKind
    message: str
    finding: Kind | None = None
    entities: list[str] = Field(default_factory=list)
    span: tuple[datetime, datetime] | None = None


class Accuracy(BaseModel):
    """Means over the entities. `skill` is the share of seasonal-naive's absolute error that the model avoids."""

    days: int
    mape: float | None
    coverage90: float | None
    skill: float | None
    error: float | None = None  # absolute, in % of the mean |load|


class Standing(BaseModel):
    """The scorecard's first row on one rival."""

    against: str
    days: int
    error: float | None = None
    their_error: float | None = None
    verdict: str
    text: str


class Question(BaseModel):
    """What only the user can know. Each answer has the whole command that gives it."""

    entity: str
    text: str
    answers: dict[str, str]
    finding: Kind = Kind.HELD


class ForecastStatus(BaseModel):
    """A live forecast, and what is known to be wrong with it."""

    day: date
    origin: datetime
    version: int
    run_id: int
    file: str
    cycle: str = MAIN
    entities: int = 0
    quality: dict[str, int] = Field(default_factory=dict)  # entities by code
    not_forecast: int = 0
    newest_load: datetime | None = None
    newest_weather_forecast: datetime | None = None
    accuracy: Accuracy | None = None
    scorecard: list[Standing] = Field(default_factory=list)
    alerts: list[Alert] = Field(default_factory=list)
    questions: list[Question] = Field(default_factory=list)
    answered: list[Subject] = Field(default_factory=list)  # since it was issued

    def precedes(self, cycle: str, day: date, origin: datetime) -> bool:
        """Whether that forecast is a later one. Within one cycle only the day counts, since its origin may move."""
        return self.day < day or (self.day == day and self.cycle != cycle and self.origin < origin)

    def follows(self, cycle: str, day: date, origin: datetime) -> bool:
        return (self.cycle, self.day) != (cycle, day) and not self.precedes(cycle, day, origin)

    @property
    def is_degraded(self) -> bool:
        return any(alert.kind not in ("drift", "limit", "note") for alert in self.alerts)


class Run(BaseModel):
    outcome: Literal["ok", "degraded", "repeated", "waiting", "failed"]
    day: date | None
    at: datetime = Field(default_factory=lambda: datetime.now(UTC))
    seconds: float
    flow_run_id: str | None
    error: str | None = None


class Status(BaseModel):
    last_run: Run | None = None
    forecast: ForecastStatus | None = None  # of the latest origin
    undelivered: list[Alert] = Field(default_factory=list)


def read_status(folder: Path) -> Status:
    """Empty if the file is missing or damaged; the next run writes it anew."""
    try:
        return Status.model_validate_json((folder / STATUS_FILE).read_bytes())
    except (FileNotFoundError, ValidationError):
        return Status()


def answered(folder: Path) -> list[Subject]:
    forecast = read_status(folder).forecast
    return forecast.answered if forecast else []


def write_status(folder: Path, status: Status) -> None:
    write_text(folder / STATUS_FILE, status.model_dump_json(indent=2) + "\n")


def alerts(findings: Iterable[Finding], folder: Path) -> list[Alert]:
    return [
        Alert(
            kind=_ALERT_KINDS.get(finding.kind, "degraded"),
            message=replace(finding, text=finding.text[:_LONGEST_TEXT]).told(folder),
            finding=finding.kind,
            entities=list(finding.entities[:_MOST_LISTED]),
            span=finding.span,
        )
        for finding in foremost(findings)
    ]


def questions(findings: Iterable[Finding], folder: Path) -> list[Question]:
    asking = [finding for finding in findings if finding.kind in _ASKING and finding.entities and finding.remedies]
    return [
        Question(
            entity=finding.entities[0],
            text=str(finding),
            answers={remedy.label: remedy.line(folder) for remedy in finding.remedies},
            finding=finding.kind,
        )
        for finding in asking[:_MOST_QUESTIONS]
    ]
