"""One origin's sums, worked out a pool at a time, so that no process holds all entities' forecasts or errors."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from multiaplf.engine.issuing.grouping import Grouping
from multiaplf.engine.issuing.pool_errors import PoolErrors
from multiaplf.engine.issuing.shares import Share, padded
from multiaplf.engine.stages import Draft
from multiaplf.models.base import Floats
from multiaplf.models.bounds import Bounds
from multiaplf.models.registry import spec
from multiaplf.models.sums.joint_factors import Tally
from multiaplf.models.sums.joint_sums import Subtotal, added, forecast_of
from multiaplf.settings import Settings

_TINY = np.finfo(float).tiny


class Summing:
    """Two passes: `take` each pool's share, and then go through the `pools`. After that, the `sums` are known."""

    def __init__(self, settings: Settings, grouping: Grouping, waiting: MutableMapping[int, Share]) -> None:
        self._settings = settings
        self._grouping = grouping
        self._waiting = waiting
        self._main = settings.published_model
        self._levels = np.array(settings.quantiles)
        self._place = {name: place for place, name in enumerate(grouping.groups)}
        self._days_alike = 1.0
        self._tallies: dict[str, Tally] = {}
        self._names: dict[str, dict[str, Floats | None]] = defaultdict(dict)  # of the arrays that any pool has
        self._subtotals: dict[str, dict[str, Subtotal]] = {model: {} for model in settings.models}
        self._totals: dict[str, dict[str, NDArray]] = defaultdict(dict)  # (sums, steps ahead) by subject and name

    def take(self, number: int, share: Share, errors: PoolErrors) -> None:
        self._waiting[number] = share
        self._days_alike = errors.joints[self._main].days_alike
        for subject, table in self._tables(share).items():
            self._names[subject] |= dict.fromkeys(table)
        if len(self._grouping.pools) > 1:
            for model, joint in errors.joints.items():
                own = joint.tally()
                self._tallies[model] = added(self._tallies[model], own) if model in self._tallies else own

    def pools(self, errors: Mapping[int, PoolErrors]) -> Iterator[tuple[int, Share]]:
        """Their shares again, in order and with the same arrays in each."""
        for number in self._grouping.pools:
            share = self._waiting.pop(number)
            main = share.drafts[self._main]
            parts, generated, weights = (
                padded(table, self._names[subject], main) for subject, table in self._tables(share).items()
            )
            drafts = share.drafts | {self._main: replace(main, parts=parts, generated=generated)}
            share = replace(share, drafts=drafts, weights=weights)
            self._add(number, share, errors[number])
            yield number, share

    def sums(self) -> Share:
        totals = self._totals
        drafts = {}
        for model, subtotals in self._subtotals.items():
            forecast = forecast_of([subtotals[name] for name in self._place], self._levels, self._days_alike)
            bounds = Bounds(totals["lower"][model], totals["upper"][model])
            is_bounded = spec(model, self._settings).is_bounded
            drafts[model] = Draft(bounds.hold(forecast) if is_bounded else forecast, bounds, totals["flags"][model])
        generated = {kind: np.where(totals["plants"][kind], sums, np.nan) for kind, sums in totals["generated"].items()}
        drafts[self._main] = replace(drafts[self._main], parts=totals["parts"], generated=generated)
        sizes = totals["all"]["sizes"]
        weights = {name: weighted / sizes for name, weighted in totals["weights"].items()}
        return Share(drafts, totals["all"]["weather"], weights, sizes)

    def _tables(self, share: Share) -> dict[str, Mapping[str, Floats]]:
        main = share.drafts[self._main]
        return {"parts": main.parts, "generated": main.generated, "weights": share.weights}

    def _add(self, number: int, share: Share, errors: PoolErrors) -> None:
        if not (groups := self._grouping.within([number])):
            return
        places = np.array([self._place[name] for name in groups])

        def add(subject: str, name: str, values: NDArray, operation: np.ufunc = np.add) -> None:
            own = np.array([operation.reduce(values[rows]) for rows in groups.values()])
            totals = self._totals[subject]
            if name not in totals:
                totals[name] = np.zeros((len(self._place), *own.shape[1:]), own.dtype)
            totals[name][places] = operation(totals[name][places], own)

        for model, draft in share.drafts.items():
            add("lower", model, draft.bounds.lower)
            add("upper", model, draft.bounds.upper)
            add("flags", model, draft.flags, np.bitwise_or)
            subtotals = self._subtotals[model]
            found = errors.joints[model].subtotals(draft.forecast, groups, self._levels, self._tallies.get(model))
            for name, own in found.items():
                subtotals[name] = subtotals[name] + own if name in subtotals else own
        main = share.drafts[self._main]
        sizes = share.sizes + _TINY
        add("all", "weather", share.weather, np.maximum)
        add("all", "sizes", sizes)
        for name, weight in share.weights.items():
            add("weights", name, weight * sizes)
        for name, part in main.parts.items():
            add("parts", name, part.astype(float))
        for kind, output in main.generated.items():
            add("generated", kind, np.nan_to_num(output))
            add("plants", kind, np.isfinite(output), np.logical_or)
