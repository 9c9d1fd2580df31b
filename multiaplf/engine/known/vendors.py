"""The weather as it was known at each origin, with several vendors' forecasts blended."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf import clock
from multiaplf.domain import ALWAYS, Cycle
from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.variable import MARK
from multiaplf.engine.known.inputs import unmarked
from multiaplf.engine.known.variables import Known, Variables
from multiaplf.models.base import PAST, Floats, Indices, Mask
from multiaplf.quality import vendors
from multiaplf.schemas import SHARED
from multiaplf.settings import Settings

_DAY = clock.HOURS_PER_DAY * clock.HOUR_MICROSECONDS
_LATE = "has issued nothing new since yesterday"
_WRONG = "is far from the other vendors in its '{}'"

Reader = Callable[[pd.DataFrame], Variables]


@dataclass(frozen=True)
class KnownWeather(Known):
    doubt: dict[str, Floats] = field(default_factory=dict)  # (K, H): the variance that disagreement adds to a variable
    dropped: dict[tuple[str, str], Mask] = field(default_factory=dict)  # (K,), by vendor and cause

    def drop(self, vendor: str, cause: str, where: Mask) -> None:
        """Note that for those entities (K,). The unmarked vintages have no vendor to tell of."""
        if vendor and where.any():
            self.dropped[vendor, cause] = where | self.dropped.get((vendor, cause), False)

    def load_variance(self, loads: Floats) -> Floats | None:
        """(K, H): what the vendors' disagreement adds to the load's."""
        added = [vendors.load_variance(loads, self.variables[name], doubt) for name, doubt in self.doubt.items()]
        return np.sum(added, axis=0) if added else None

    def findings(self, entities: Sequence[str], settings: Settings) -> Iterator[Finding]:
        """A source without a name may be an archive, which is meant to end."""
        unnamed = set(settings.vendors) - {source.name for source in settings.weather}
        for (vendor, cause), where in self.dropped.items():
            if cause != _LATE or vendor not in unnamed:
                text = f"The weather vendor '{vendor}' {cause}, so the others stand in for it. Check that source."
                names = tuple(compress(entities, where))
                yield Finding(Kind.VENDOR_DROPPED, text, names, evidence={"vendor": vendor})


class _Vendor:
    def __init__(self, rows: pd.DataFrame, deadlines: NDArray[np.int64], screened: Reader, plain: Reader) -> None:
        """`deadlines` are the last origins that forecast those rows' hours. Later issues would flatter its record."""
        self.newest = screened(rows)
        self.scored = plain(rows[rows["issued"] <= deadlines])
        self._issues = rows.groupby(["issued", "known"])["start"].min().reset_index().to_numpy().T

    def is_late(self, moment: int, reach: int) -> bool:
        issued, known, start = self._issues
        today = issued[(known <= moment) & (start < reach)]
        yesterday = issued[(known <= moment - _DAY) & (start < reach - _DAY)]
        return bool(today.max(initial=ALWAYS) <= yesterday.max(initial=ALWAYS))


class Weather:
    """A vintage's variable may be marked with its vendor. Unmarked ones then serve only where all others lack."""

    def __init__(
        self,
        rows: pd.DataFrame,
        cycle: Cycle,
        hours: range,
        stations: Sequence[Mapping[str, float]],
        screen: Callable[[Floats], Mask] | None,
    ) -> None:
        def screened(rows: pd.DataFrame) -> Variables:
            return Variables(rows, cycle.grid.hourly, hours, stations, screen)

        def plain(rows: pd.DataFrame) -> Variables:
            return Variables(rows, cycle.grid.hourly, hours, stations, None)

        self._cycle = cycle
        self._first_hour = hours.start
        self._moment = ALWAYS
        self._vendors: dict[str, _Vendor] = {}
        self._as_one = screened(unmarked(rows))
        self._parts = [self._as_one]
        if not rows["variable"].cat.categories.astype("str").str.contains(MARK).any():
            return
        rows = rows[rows["entity"].isin([SHARED, *(name for own in stations for name in own)])]
        observed = rows[rows["issued"] == ALWAYS]
        vintages = rows[rows["issued"] != ALWAYS]
        vendor_of = {name: name.partition(MARK)[2] for name in rows["variable"].cat.categories}
        for name, own in vintages.groupby(vintages["variable"].map(vendor_of).astype("str")):
            self._vendors[str(name)] = _Vendor(unmarked(own), _deadlines(own, cycle), screened, plain)
        # An observation is of no use to a record before its hour is over.
        over = np.maximum(observed["known"], observed["start"] + clock.HOUR_MICROSECONDS)
        self._observed = screened(observed.assign(known=over))
        self._parts.append(self._observed)
        for vendor in self._vendors.values():
            self._parts += [vendor.newest, vendor.scored]

    def advance(self, moment: int) -> None:
        self._moment = moment
        for part in self._parts:
            part.advance(moment)

    def known(self, rows: Indices, span: slice) -> KnownWeather:
        found = KnownWeather(**vars(self._as_one.known(rows, span)))
        if len(self._vendors) < 2:
            return found
        newest = {name: vendor.newest.known(rows, span) for name, vendor in self._vendors.items()}
        scored = {name: vendor.scored.known(rows, span).variables for name, vendor in self._vendors.items()}
        observed = self._observed.known(rows, span)
        reach = self._cycle.grid.hourly.start(self._first_hour + span.stop)
        late = {name: not name or vendor.is_late(self._moment, reach) for name, vendor in self._vendors.items()}
        for variable in sorted({variable for each in newest.values() for variable in each.variables}):
            offers = {name: each for name, each in newest.items() if variable in each.variables}
            if len(offers) > 1:
                _put_blend(found, variable, offers, scored, observed, late)
        ahead = {name: ~np.isnan(values[:, PAST:]) for name, values in found.variables.items()}
        if not ahead:
            return found
        covered = ahead["temperature"] if "temperature" in ahead else np.any(list(ahead.values()), axis=0)
        columns = np.any(list(ahead.values()), axis=2).sum(axis=0)
        return replace(found, variables=dict(sorted(found.variables.items())), covered=covered, columns=columns)


def _put_blend(
    found: KnownWeather,
    variable: str,
    offers: Mapping[str, Known],
    scored: Mapping[str, Mapping[str, Floats]],
    observed: Known,
    late: Mapping[str, bool],
) -> None:
    """In place of the newest vintages, for each entity that has more than one vendor of its horizon or its past."""
    forecasts = np.array([each.variables[variable] for each in offers.values()])
    blank = np.full(forecasts.shape[1:], np.nan)
    # These are (vendors, K).
    has_any = np.isfinite(forecasts).any(axis=2)
    has_ahead = np.isfinite(forecasts[..., PAST:]).any(axis=2)
    is_fresh = has_ahead & ~np.array([late[name] for name in offers])[:, None]
    is_late = has_any & ~is_fresh & is_fresh.any(axis=0)
    real = observed.variables.get(variable, blank)
    record = np.array([scored[name].get(variable, blank)[:, :PAST] for name in offers])
    blend = vendors.blend(forecasts, record, real, is_late)

    is_blended = ((has_any.sum(axis=0) > 1) & has_ahead.any(axis=0))[:, None]
    values = np.where(np.isnan(real), blend.values, real)
    found.variables[variable] = np.where(is_blended, values, found.variables.get(variable, blank))
    if blend.doubt.any():
        found.doubt[variable] = blend.doubt

    nowhere = np.zeros(blank.shape, bool)
    faulty = np.array([each.set_aside.get(variable, nowhere) for each in offers.values()])
    is_lost = np.isnan(values)
    set_aside = observed.set_aside.get(variable, nowhere) | (faulty.any(axis=0) & is_lost)
    found.set_aside[variable] = np.where(is_blended, set_aside, found.set_aside.get(variable, nowhere))

    is_wrong = blend.is_wrong | (faulty & ~is_lost)[..., PAST:].any(axis=2)
    for place, name in enumerate(offers):
        found.drop(name, _LATE, is_late[place] & late[name])
        found.drop(name, _WRONG.format(variable), is_wrong[place])


def _deadlines(rows: pd.DataFrame, cycle: Cycle) -> NDArray[np.int64]:
    first, last = (cycle.day_of(clock.stamp(start)) for start in rows["start"].agg(["min", "max"]))
    days = clock.days_between(first - timedelta(days=2), last)
    origins = np.array([clock.moment(cycle.origin(day)) for day in days])
    first_hours = np.array([cycle.hour(day) + cycle.published(day).start // cycle.grid.per_hour for day in days])
    published_from = cycle.grid.hourly.start(first_hours)
    return origins[published_from.searchsorted(rows["start"], side="right") - 1]
