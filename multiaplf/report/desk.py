"""What only some desks use: further parts, members' weights, adjustments, limits and parents."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.report.packing import Json, dense, pack, pack_exactly
from multiaplf.settings import Settings
from multiaplf.settings.entities import Limits
from multiaplf.store.results.report_data import ReportData

_CHANCES = ("day_chance_above", "day_chance_below")
_LIMIT_KEYS = {"upper", "lower", "warn_at"}
_CHANGES = {
    "add": "{amount:+,g} {unit}",
    "scale": "scaled by {amount:g}",
    "set": "set to {amount:,g} {unit}",
    "transfer": "moves {amount:.0%} onto {onto}",
}


def mapped(rows: pd.DataFrame, column: str, **axes: Any) -> Json:
    """A packed array for each key of a MAP column."""
    entries = rows[[*axes, column]].dropna().explode(column).dropna()
    if entries.empty:
        return {}
    keys, values = zip(*entries[column], strict=True)
    names = list(dict.fromkeys(keys))
    return pack(dense(entries.assign(key=keys, value=values), ["value"], **axes, key=names)[..., 0], names)


def chances(rows: pd.DataFrame, limited: list[str], ahead: pd.DatetimeIndex) -> Json | None:
    """Of passing a limit on each step's day."""
    array = dense(rows, _CHANCES, entity=limited, timestamp=ahead)
    return None if np.isnan(array).all() else pack_exactly(array, ("upper", "lower"))


def unit_of(name: str, data: ReportData, settings: Settings) -> str:
    """One member is enough to tell a sum's."""
    own = settings.entities.get(data.members.get(name, [name])[0])
    if own and own.unit:
        return own.unit
    return settings.unit or ""


def _limits(data: ReportData, settings: Settings) -> dict[str, Limits]:
    """Those that the chances were issued for, whatever the settings say by now."""
    return (data.issued_under or settings).limits


def limited(data: ReportData, settings: Settings, names: list[str]) -> list[str]:
    limits = _limits(data, settings)
    return [name for name in names if name in limits]


def layout(data: ReportData, settings: Settings, names: list[str]) -> Json:
    """Limits and parents, by place among the names."""
    places = {name: place for place, name in enumerate(names)}
    limits = _limits(data, settings)
    zone = settings.timezone
    days = clock.days_between(clock.local_day(data.steps_since, zone), clock.local_day(data.last_step, zone))
    return {
        "limits": [{"entity": places[name], **_by_day(limits[name], days)} for name in names if name in limits],
        "parents": {
            places[name]: places[own.parent]
            for name, own in settings.entities.items()
            if name in places and own.parent in places
        },
    }


def _by_day(limits: Limits, days: list[date]) -> Json:
    """The last day's, and those of each day that has others."""
    last = limits.on(days[-1])
    other_days = [day for day in days if limits.seasons and limits.on(day) != last]
    others = {str(day): limits.on(day).model_dump(include=_LIMIT_KEYS) for day in other_days}
    return last.model_dump(include=_LIMIT_KEYS) | {"days": others}


def adjustments(data: ReportData, settings: Settings, origin: pd.Timestamp) -> list[dict[str, str]]:
    """Those that were in that origin's forecast."""
    return [
        {"entity": each["entity"], "words": _described(each, settings)} for each in data.adjustments.get(origin, ())
    ]


def _described(adjustment: Mapping[str, Any], settings: Settings) -> str:
    start = clock.local_text(adjustment["start"], settings.timezone)
    end = clock.local_text(adjustment["end"], settings.timezone) if adjustment["end"] else "withdrawn"
    unit = settings.entity(adjustment["entity"]).unit or ""
    change = _CHANGES[adjustment["action"]].format(unit=unit, **adjustment).rstrip()
    kind = "Override" if adjustment["is_override"] else "Event"
    return (
        f"{kind} {adjustment['adjustment_id']}: {adjustment['entity']} {change}, "
        f"from {start} until {end}. {adjustment['author']}: {adjustment['reason']}"
    )
