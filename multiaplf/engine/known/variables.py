"""Weather or scheduled inputs as they were known at each origin, from each entity's own stations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf.domain import ALWAYS, Grid
from multiaplf.engine.known.timeline import Timeline
from multiaplf.models.base import PAST, Floats, Indices, Mask
from multiaplf.schemas import SHARED

_NEVER_ISSUED = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Known:
    variables: dict[str, Floats]  # (K, PAST + H) each
    covered: Mask  # (K, H): the hour has temperature or, where there is none at all, any variable
    observed: Mask  # (K, H): some of it has no time of issue, and stands in for its own forecast
    issued: NDArray[np.int64]  # (K, H): of its oldest forecast value
    columns: NDArray[np.intp]  # (K,): how many variables it has for the horizon
    set_aside: dict[str, Mask]  # (K, PAST + H), of each variable in which the screen doubts some station's values


class Variables:
    """An entity's value is the weighted mean over those of its stations that have one, or else the one all share."""

    def __init__(
        self,
        rows: pd.DataFrame,
        grid: Grid,
        hours: range,
        stations: Sequence[Mapping[str, float]],
        screen: Callable[[Floats], Mask] | None,
    ) -> None:
        self._screen = screen
        sites = list(dict.fromkeys([SHARED, *(name for own in stations for name in own)]))
        number_of = {name: number for number, name in enumerate(sites)}
        # (K, most stations). The places left over repeat the first station, with no weight.
        self._sites = np.empty((len(stations), max(map(len, stations), default=1)), np.intp)
        self._weights = np.zeros(self._sites.shape)
        for row, own in enumerate(stations):
            self._sites[row] = number_of[next(iter(own))]
            self._sites[row, : len(own)] = [number_of[name] for name in own]
            self._weights[row, : len(own)] = list(own.values())
        self._any_shared = bool((rows["entity"] == SHARED).any())
        self._sites_read = np.pad(self._sites, [(0, 0), (0, int(self._any_shared))])  # the shared one last
        self._names = sorted(rows["variable"].unique())
        self._observed = Timeline(rows[rows["issued"] == ALWAYS], grid, hours, sites, self._names)
        self._vintages = Timeline(rows[rows["issued"] != ALWAYS], grid, hours, sites, self._names)
        self._issued = np.append(self._vintages.by_rank("issued"), _NEVER_ISSUED)  # an empty cell reads the last

    def __bool__(self) -> bool:
        return bool(self._names)

    def advance(self, moment: int) -> None:
        self._observed.advance(moment)
        self._vintages.advance(moment)

    def known(self, rows: Indices, span: slice) -> Known:
        """Past hours prefer observations. These stand in for the horizon only where a variable has no vintage of it."""
        sites = self._sites_read[rows]
        observations = self._observed.values[:, sites, span]  # (variables, K, stations, hours)
        stations = [observations]
        has_vintage: Any = np.zeros(observations.shape[:2], bool)
        issued = np.full((len(rows), span.stop - span.start - PAST), _NEVER_ISSUED)
        if self._vintages.arrived:
            vintages = self._vintages.values[:, sites, span]
            stations.append(vintages)
            has_vintage = ~np.isnan(vintages[..., PAST:]).all(axis=(2, 3))
            observations[has_vintage, :, PAST:] = np.nan
            issued = self._oldest_issue(rows, slice(span.start + PAST, span.stop))
        set_aside = self._screened(stations)
        values = _first_known([self._averaged(each, rows) for each in stations])
        present = ~np.isnan(values)
        variables = {name: values[layer] for layer, name in enumerate(self._names) if present[layer].any()}
        ahead: Any = present[:, :, PAST:]
        covered = ahead[self._names.index("temperature")] if "temperature" in variables else ahead.any(axis=0)
        observed = (ahead & ~has_vintage[..., None]).any(axis=0)
        columns = ahead.any(axis=2).sum(axis=0)
        return Known(variables, covered, observed, issued, columns, set_aside)

    def _screened(self, stations: list[Floats]) -> dict[str, Mask]:
        """Blank each station's faulty hours, before they can be averaged with sound ones."""
        if not (self._screen and self._names):
            return {}
        merged = _first_known(stations)
        faulty = self._screen(merged.reshape(-1, merged.shape[-1])).reshape(merged.shape)
        if not faulty.any():
            return {}
        for values in stations:
            values[faulty] = np.nan
        return {name: own.any(axis=1) for name, own in zip(self._names, faulty, strict=True) if own.any()}

    def _averaged(self, stations: Floats, rows: Indices) -> Floats:
        """(variables, K, hours)."""
        own = stations[:, :, : self._sites.shape[1]]
        if self._sites.shape[1] == 1:
            mean = own[:, :, 0]
        else:
            weights = self._weights[rows, :, None] * ~np.isnan(own)
            total = weights.sum(axis=2)
            mean = np.nansum(weights * own, axis=2) / np.where(total > 0, total, np.nan)
        return _first_known([mean, stations[:, :, -1]]) if self._any_shared else mean

    def _oldest_issue(self, rows: Indices, span: slice) -> NDArray[np.int64]:
        ranks = self._vintages.rank
        own = self._issued[ranks[:, self._sites[rows], span]].min(axis=2)
        return np.where(own == _NEVER_ISSUED, self._issued[ranks[:, :1, span]], own).min(axis=0)


def _first_known(choices: Sequence[Floats]) -> Floats:
    return reduce(lambda first, second: np.where(np.isnan(first), second, first), choices)
