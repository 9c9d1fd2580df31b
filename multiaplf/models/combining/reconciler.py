"""A metered parent's forecast, reconciled with its children's. Shapes: F families, P past steps, H steps ahead."""

from dataclasses import dataclass

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import PAST, Floats, Indices, Mask
from multiaplf.models.learning.learned import Learner
from multiaplf.models.learning.outliers import is_far
from multiaplf.models.learning.pending import Pending

_FEWEST_DAYS = 3  # of loads of the whole family, before it is reconciled
_REST_HALF_LIFE = 10 * DAY  # hours
_REST_MEMORY = 0.97  # of an hour's surprise in the rest, an hour later
_GAINS = 0.5, 10.0
_MEMORY = 0.99
_PRIOR_DAYS = 10.0
_USUAL_GAP = 0.1  # the variance of the gap between two forecasts of one load, over that of their errors
_LARGEST_MISS = 4.0  # stds
_NEAR = 0.05  # of the parent's size, within which no rest is taken for a wild reading
_TINY = 1e-30


@dataclass(frozen=True)
class Shifts:
    parent: Floats  # (F, H)
    children: Floats  # (F, H), of their sum
    passed_down: Floats  # (F,): the share of any further shift of the parent that falls to its children


class Reconciler(Learner):
    """A parent's meter reads its children's sum S and a rest: losses, and whatever has no meter.

    The last five weeks give   parent ≈ gain × S + profile(time of day, weekend),   which turns the children's
    forecasts into a second forecast of the parent. With `gap` that forecast less the parent's own,

        parent += α gap,      S −= β gap

    and the rest takes what is left. α and β are regressions of each side's past errors on the gap: the minimum-trace
    solution for one constraint. Where there is no rest, α + β = 1 and the forecasts add up. Where the children tell
    nothing, α goes to 0 and the parent keeps its own forecast.
    """

    def __init__(self, steps_ahead: int, per_hour: int) -> None:
        super().__init__()
        self._per_hour = per_hour
        self.loads = np.zeros((0, 2, PAST * per_hour))  # the parent's, and S
        self.known = np.zeros((0, PAST * per_hour), bool)
        self.moments = np.zeros((0, 4))  # sums over days of 1, gap², and the gap times each side's error
        self.parents = Pending(steps_ahead, record_size=3, leads_per_hour=per_hour)
        self.children = Pending(steps_ahead, record_size=1, leads_per_hour=per_hour)

    def learn(self, origin: int, families: list[str], recent: Floats) -> None:
        """`recent` (F, 2, any) ends at that hour. A family whose members change must come under a new name."""
        self.align(families)
        elapsed = self._per_hour * self.advance(origin)
        loads = np.full(self.loads.shape, np.nan)
        kept = np.where(self.known[:, None], self.loads, np.nan)[..., elapsed:]
        loads[..., : kept.shape[-1]] = kept
        loads[..., -recent.shape[-1] :] = recent
        self.loads = np.nan_to_num(loads)
        self.known = np.isfinite(loads).all(axis=1)
        self._settle(np.where(self.known[:, None], loads, np.nan), elapsed)
        blank = np.full((len(families), self.parents.open.shape[-1], 1), np.nan)
        self.parents.put(blank)
        self.children.put(blank)

    def _settle(self, loads: Floats, elapsed: int) -> None:
        """Add the forecasts whose `loads` (F, 2, P) have come to the moments."""
        parents = self.parents.settle(loads[:, 0], elapsed)
        children = self.children.settle(loads[:, 1], elapsed)
        mean, std, gap = np.moveaxis(self.parents.records, -1, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.array([gap, parents.loads - mean, self.children.records[..., 0] - children.loads]) / std
        errors = np.where(parents.arrived, errors, 0)
        # Shrunk together, so that a wild hour counts for little and α + β keeps its sum.
        errors /= np.maximum(np.abs(errors).max(axis=0) / _LARGEST_MISS, 1)
        days = np.array([parents.arrived, *(errors[0] * errors)]).mean(axis=-1).sum(axis=-1).T
        self.moments = _MEMORY ** days[:, :1] * self.moments + days

    def reconcile(self, rows: Indices, mean: Floats, std: Floats, children: Floats, slots: Indices) -> Shifts:
        """For some families, after `learn`; their forecasts are queued. `slots` (P + H) number the steps of a week.

        `mean` and `std` are the parents' own, and `children` is the forecast of S. A weekend's slots follow a
        working day's.
        """
        gain, rest, unexplained = self._rest(rows, slots)
        gap = gain[:, None] * children + rest - mean
        has_history = self.known[rows].sum(axis=1) >= _FEWEST_DAYS * DAY * self._per_hour
        is_ready = has_history[:, None] & (std > 0)
        gap = np.where(is_ready, gap, np.nan)
        self._queue(rows, np.dstack([mean, std, gap]), children[..., None])

        usual = _USUAL_GAP * np.nan_to_num(std * std).mean(axis=1) + _TINY
        explained = usual / (usual + unexplained)
        days, squares, with_parent, with_children = self.moments[rows].T
        prior = _PRIOR_DAYS * np.where(days > 0, squares / (days + _TINY), _USUAL_GAP) + _TINY
        alpha = ((with_parent + prior * explained / 2) / (squares + prior)).clip(0, 1)
        beta = ((with_children + prior * explained / 2 / gain) / (squares + prior)).clip(0, (1 - alpha) / gain)
        gap = np.nan_to_num(gap)
        return Shifts(alpha[:, None] * gap, -beta[:, None] * gap, is_ready.any(axis=1) * explained / gain)

    def _queue(self, rows: Indices, parents: Floats, children: Floats) -> None:
        """In the slot that `learn` left blank."""
        for queue, records in ((self.parents, parents), (self.children, children)):
            queue.records[rows, queue.newest[0]] = records
            queue.open[rows, queue.newest[0]] = np.isfinite(parents).all(axis=-1)

    def _rest(self, rows: Indices, slots: Indices) -> tuple[Floats, Floats, Floats]:
        """The gain (F,), the forecast (F, H) of parent − gain × S, and the variance (F,) that is left unexplained."""
        width = self.known.shape[1]
        per_day = DAY * self._per_hour
        ages = np.arange(width)[::-1] / self._per_hour
        parent, children = self.loads[rows].swapaxes(0, 1)
        rests = np.where(self.known[rows], parent - children, np.nan).reshape(len(rows), -1, per_day)
        known = self.known[rows] & ~is_far(rests, near=_NEAR * np.abs(parent).mean(axis=1)).reshape(len(rows), -1)
        weights = known * 0.5 ** (ages / _REST_HALF_LIFE)
        in_slot = (slots[:width, None] == np.arange(2 * per_day)).astype(float)
        rest = parent - children
        rest = rest - _profile(rest, weights, in_slot, slots)[:, :width]
        swing = children - _profile(children, weights, in_slot, slots)[:, :width]
        slope = (weights * rest * swing).sum(axis=1) / ((weights * swing * swing).sum(axis=1) + _TINY)
        gain = (1 + slope).clip(*_GAINS)
        rest = parent - gain[:, None] * children
        usual = _profile(rest, weights, in_slot, slots)
        surprise = rest - usual[:, :width]
        unexplained = (weights * surprise**2).sum(axis=1) / (weights.sum(axis=1) + _TINY)
        return gain, usual[:, width:] + self._carried(surprise, known, ages, len(slots) - width), unexplained

    def _carried(self, surprise: Floats, known: Mask, ages: Floats, steps_ahead: int) -> Floats:
        """(F, H): the latest surprises fade within a day, into a blend of the last day's mean and its same hour."""

        def recent(half_life: float) -> Floats:
            weights = known * 0.5 ** (ages / half_life)
            return ((weights * surprise).sum(axis=1) / (weights.sum(axis=1) + 0.01))[:, None]

        leads = np.arange(steps_ahead)
        per_day = DAY * self._per_hour
        lasting = 0.5 * recent(DAY) + 0.35 * (known * surprise)[:, leads % per_day - per_day]
        return lasting + (recent(1) - lasting[:, :1]) * _REST_MEMORY ** (3 * (1 + leads) / self._per_hour)


def _profile(values: Floats, weights: Floats, in_slot: Floats, slots: Indices) -> Floats:
    """Each slot's mean of the values (F, P), as (F, P + H). With few loads it leans on the other kind of day's."""
    weighted = weights * values
    total, count = ((each @ in_slot).reshape(len(values), 2, -1) for each in (weighted, weights))
    mean = weighted.sum(axis=1) / (weights.sum(axis=1) + _TINY)
    daily = (total.sum(axis=1) + 1e-3 * mean[:, None]) / (count.sum(axis=1) + 1e-3)
    return ((total + 0.5 * daily[:, None]) / (count + 0.5)).reshape(len(values), -1)[:, slots]
