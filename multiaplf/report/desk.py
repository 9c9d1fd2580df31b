"""What only some desks use: further parts, members' weights, adjustments, limits and parents."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.report import notes
from multiaplf.report.packing import dense, pack, pack_exactly
from multiaplf.settings import Settings
from multiaplf.settings.entities import Limits
from multiaplf.store.results.report_data import ReportData

_CHANCES = ("day_chance_above", "day_chance_below")


def mapped(rows: pd.DataFrame, column: str, **axes: Any) -> dict[str, Any]:
    """A packed array for each key of a MAP column."""
    entries = rows[[*axes, column]].dropna().explode(column).dropna()
    if entries.empty:
        return {}
    keys, values = zip(*entries[column], strict=True)
    names = list(dict.fromkeys(keys))
    return pack(dense(entries.assign(key=keys, value=values), ["value"], **axes, key=names)[..., 0], names)


def chances(rows: pd.DataFrame, limited: list[str], ahead: pd.DatetimeIndex) -> dict[str, Any] | None:
    """Of passing a limit on each step's day."""
    array = dense(rows, _CHANCES, entity=limited, timestamp=ahead)
    return None if np.isnan(array).all() else pack_exactly(array, ("upper", "lower"))


def unit_of(name: str, data: ReportData, settings: Settings) -> str:
    """One member is enough to tell a sum's."""
    own = settings.entities.get(data.members.get(name, [name])[0])
    return (own and own.unit) or settings.unit or ""


def _limits(data: ReportData, settings: Settings) -> dict[str, Limits]:
    """Those that the chances were issued for, whatever the settings say by now."""
    return (data.issued_under or settings).limits


def limited(data: ReportData, settings: Settings, names: list[str]) -> list[str]:
    limits = _limits(data, settings)
    return [name for name in names if name in limits]


def layout(data: ReportData, settings: Settings, names: list[str]) -> dict[str, Any]:
    """Limits and parents, by place among the names."""
    places, limits = {name: place for place, name in enumerate(names)}, _limits(data, settings)
    days = clock.days_between(
        *(clock.local_day(at, settings.timezone) for at in (data.steps_since, data.latest["timestamp"].max()))
    )

    def by_day(own: Limits) -> dict[str, Any]:
        """The last day's, and those of each day that has others."""
        last, sides = own.on(days[-1]), {"upper", "lower", "warn_at"}
        others = {
            str(day): own.on(day).model_dump(include=sides) for day in days if own.seasons and own.on(day) != last
        }
        return last.model_dump(include=sides) | {"days": others}

    return {
        "limits": [{"entity": places[name], **by_day(limits[name])} for name in limited(data, settings, names)],
        "parents": {
            places[name]: places[own.parent]
            for name, own in settings.entities.items()
            if name in places and own.parent in places
        },
    }


def adjustments(data: ReportData, settings: Settings, origin: pd.Timestamp) -> list[dict[str, str]]:
    """Those that were in that origin's forecast."""
    return [
        {"entity": each["entity"], "words": _described(each, settings)} for each in data.adjustments.get(origin, ())
    ]


def _described(adjustment: Mapping[str, Any], settings: Settings) -> str:
    start, end = (adjustment[key] and notes.local(pd.Timestamp(adjustment[key]), settings) for key in ("start", "end"))
    form = {
        "add": "{:+,g} {}",
        "scale": "scaled by {:g}",
        "set": "set to {:,g} {}",
        "transfer": "moves {0:.0%} onto {2}",
    }[adjustment["action"]]
    change = form.format(
        adjustment["amount"], settings.entity(adjustment["entity"]).unit or "", adjustment["onto"]
    ).rstrip()
    kind = "Override" if adjustment["is_override"] else "Event"
    return (
        f"{kind} {adjustment['adjustment_id']}: {adjustment['entity']} {change}, "
        f"from {start} until {end or 'withdrawn'}. {adjustment['author']}: {adjustment['reason']}"
    )
