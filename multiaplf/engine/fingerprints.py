"""Which parts of a stored state still hold: each learned part has its own version and fingerprint."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from hashlib import sha256
from typing import Any, Self

from multiaplf import quality
from multiaplf.calendar import holiday_checksums
from multiaplf.domain import Cycle
from multiaplf.models import registry, within_hour
from multiaplf.models.sums import joint
from multiaplf.settings import Settings
from multiaplf.settings.schema import COMBINED

Versions = Mapping[str, int]
"""By learned part; one that is not listed is at version 1. A year's public holidays have a checksum instead."""

_FIRST_YEAR = 2010  # older holidays have left no trace worth a relearn

_WORKSPACE_KEYS = ("timezone", "country", "resolution", "load_delay", "screen")
_ENTITY_KEYS = ("country", "timezone", "load_delay", "weather", "aliases", "calendars", "parent")
_DATE_KEYS = ("holidays", "special_days", "working_days")


def current_versions(settings: Settings) -> Versions:
    stages = {"screen": quality.VERSION, "joint": joint.VERSION, "within hour": within_hour.VERSION}
    models = {f"model {name}": registry.spec(name, settings).version for name in settings.models}
    return stages | models | _holiday_versions(settings)


def _holiday_versions(settings: Settings, last_year: int = date.max.year) -> dict[str, int]:
    regions = frozenset(filter(None, (settings.country, *(entity.country for entity in settings.entities.values()))))
    checksums = holiday_checksums(regions, range(_FIRST_YEAR, date.today().year + 2)) if regions else {}
    return {f"holidays {year}": checksum for year, checksum in checksums.items() if year <= last_year}


@dataclass(frozen=True)
class Fingerprints:
    """Digests of all that shaped a state, other than the data."""

    shared: str  # of what every model is shown
    models: dict[str, str]  # of each model, with the stages that learn from its forecasts

    @classmethod
    def of(cls, settings: Settings, cycle: Cycle, day: date, versions: Versions | None = None) -> Self:
        """For a state as of `day`, learned by those versions of the code; by default, this release's."""
        versions = current_versions(settings) if versions is None else versions
        stages = ["joint", "within hour"] if cycle.grid.per_hour > 1 else ["joint"]
        models = {
            name: _digest(
                [versions.get(part, 1) for part in (f"model {name}", *stages)],
                settings.model_dump(include=set(registry.spec(name, settings).settings)),
            )
            for name in settings.models
        }
        if settings.components:
            models[COMBINED] = _digest(models[COMBINED], [(name, models[name]) for name in settings.components])
        # Dates beyond the last forecast haven't shaped the state, so they can be added freely.
        reach = day + timedelta(days=2, hours=cycle.hours_ahead)
        # Format 1 recorded no holidays, so its states are taken to have learned today's.
        holidays = [versions.get(year, current) for year, current in _holiday_versions(settings, reach.year).items()]
        shared = _digest(versions.get("screen", 1), cycle.at, cycle.hours_ahead, holidays, _shaping(settings, reach))
        return cls(shared, models)

    def models_not_in(self, stored: "Fingerprints") -> tuple[str, ...]:
        """Those that are new, or have changed, since a state was stored."""
        return tuple(name for name, digest in self.models.items() if stored.models.get(name) != digest)


def _shaping(settings: Settings, reach: date) -> dict[str, Any]:
    def values_of(table: Any, keys: tuple[str, ...]) -> dict[str, Any]:
        values = {key: getattr(table, key) for key in keys}
        for key in _DATE_KEYS:
            values[key] = sorted(
                str(given) for given in getattr(table, key) if isinstance(given, str) or given <= reach
            )
        return {key: value for key, value in values.items() if value not in (None, [], ())}

    entities = {name: values_of(entity, _ENTITY_KEYS) for name, entity in settings.entities.items()}
    for name, entity in settings.entities.items():
        running = [(plant.kind, plant.start) for plant in entity.generation if not plant.start or plant.start <= reach]
        if running:
            entities[name]["generation"] = running
    shaping = values_of(settings, _WORKSPACE_KEYS) | {"entities": {name: own for name, own in entities.items() if own}}
    for name, calendar in settings.calendars.items():
        shaping[f"calendar {name}"] = sorted(
            (first, min(last, reach)) for first, last in calendar.days if first <= reach
        )
    if settings.inputs:
        shaping["inputs"] = len(settings.inputs)  # a new source's history is learned
    return shaping


def _digest(*values: object) -> str:
    return sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:16]
