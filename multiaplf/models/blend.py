"""The adaptive model blended with Chronos-2, each weighted by its record."""

import logging
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.errors import install_line
from multiaplf.models import states
from multiaplf.models.adaptive import Adaptive
from multiaplf.models.base import PARTS, Floats, Forecast, State, Window
from multiaplf.models.chronos import Chronos, from_quantiles
from multiaplf.models.learned import Learner
from multiaplf.models.pending import Pending

SHARES = np.linspace(0, 1, 11)
"""The shares for Chronos-2 whose records are kept."""

JUDGED = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
"""The levels of the record's pinball loss; fixed, so that the state doesn't depend on those published."""

_FORGETTING = 0.99 ** (1 / HOURS_PER_DAY)  # for each hour scored, so about 100 forecasts are remembered
_PRIOR = 8 * (SHARES - 0.3) ** 2  # minus the log of the belief in each share, before any record
_EVIDENCE = 0.15  # of an hour; a day's errors move together, so they count as far fewer than 24
_POOLED_HOURS = 20 * HOURS_PER_DAY  # the most that the other entities' records count for
_SMALLEST_ERROR, _LARGEST_ERROR = 0.02, 5  # in adaptive's standard deviations, so that no one day settles a share

log = logging.getLogger("multiaplf")


class Blend(Learner):
    """Averages the two models' means and quantiles, with a share for each entity.

    The record is the pinball loss that each of SHARES would have made. The share used is their mean, weighted by
    the Laplace likelihood of the entity's record, (mean error)^−hours, and some of the pool's. The two models' errors
    partly cancel, so the intervals narrow by as much as the record shows. Where Chronos-2 says nothing, the forecast is
    adaptive's own.
    """

    def __init__(self, adaptive: Adaptive, chronos: Chronos, lead_count: int) -> None:
        super().__init__()
        self._adaptive, self._chronos = adaptive, chronos
        # A record is adaptive's std, then both models' quantiles at JUDGED.
        self.pending = Pending(lead_count, record_size=1 + 2 * len(JUDGED))
        self.losses: Floats = np.empty((0, len(SHARES)))
        self.hours: Floats = np.empty((0, 1))
        self._latest: tuple[Window, Floats | None] | None = None
        self._unavailable = False

    def learn(self, window: Window) -> None:
        self._adaptive.learn(window)
        self._chronos.learn(window)
        self.align(window.entities)
        if not (elapsed := self.advance(window.origin)):
            return
        found = self.pending.settle(window.loads, elapsed)
        for slot in self.pending.oldest_first:
            self._score(self.pending.records[:, slot], found.loads[:, slot], found.arrived[:, slot])
        records = np.full(self.pending.records[:, 0].shape, np.nan)
        if (quantiles := self._ask(window)) is not None:
            own, other = self._adaptive.forecast(window, JUDGED), from_quantiles(quantiles, JUDGED)
            records = np.dstack([own.std, own.quantiles, other.quantiles])
        self.pending.put(records)

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        own = self._adaptive.forecast(window, levels)
        if (quantiles := self._ask(window)) is None:
            return replace(own, quality=("no_chronos",) if window.wanted else ())
        other = from_quantiles(quantiles, levels)
        silent = ~np.isfinite(other.mean + other.std)
        share, narrowing = (values[:, None] for values in self.mixing(window.entities))
        mean = own.mean + share * (other.mean - own.mean)
        std = narrowing * (own.std + share * (other.std - own.std))
        offsets = own.quantiles + share[..., None] * (other.quantiles - own.quantiles) - mean[..., None]
        return Forecast(
            np.where(silent, own.mean, mean),
            np.where(silent, own.std, std),
            np.where(silent[..., None], own.quantiles, np.sort(mean[..., None] + narrowing[..., None] * offsets)),
        )

    def explain(self, window: Window) -> Floats:
        """Adaptive's parts, with what Chronos-2 changed counted as surprise."""
        parts = self._adaptive.explain(window).astype(float)
        parts[..., PARTS.index("surprise")] += self.forecast(window, JUDGED).mean - parts.sum(axis=-1)
        return parts

    def mixing(self, entities: tuple[str, ...]) -> tuple[Floats, Floats]:
        """For each entity: Chronos-2's share, and the blend's error over the like mix of the two models' errors."""
        aligned = self.aligned(entities)
        losses, hours = aligned.losses, aligned.hours
        own = hours * np.log(losses / np.maximum(hours, 1) + _SMALLEST_ERROR)
        borrowed = _POOLED_HOURS / np.maximum(hours.sum() - hours, _POOLED_HOURS)
        record = own + borrowed * (own.sum(axis=0) - own)
        belief = softmax(-_PRIOR - _EVIDENCE * record, axis=1)
        errors = np.exp(record / np.maximum(hours + borrowed * (hours.sum() - hours), _POOLED_HOURS))
        gains = errors / ((1 - SHARES) * errors[:, :1] + SHARES * errors[:, -1:])
        return belief @ SHARES, np.minimum((belief * gains).sum(axis=1), 1)

    def state(self) -> State:
        return super().state() | states.nest({"adaptive": self._adaptive.state(), "chronos": self._chronos.state()})

    def restore(self, state: State) -> None:
        super().restore(state)
        self._adaptive.restore(states.part(state, "adaptive"))
        self._chronos.restore(states.part(state, "chronos"))
        self._latest = None

    def _ask(self, window: Window) -> Floats | None:
        """Chronos-2's quantiles, worked out once for a window; None if they aren't wanted or can't be had."""
        if self._latest and self._latest[0] is window:
            return self._latest[1]
        quantiles = None
        if window.wanted and not self._unavailable:
            try:
                quantiles = self._chronos.quantiles(window)
            except Exception as error:  # a forecast must arrive, whatever went wrong in another's library
                # Asking again at each origin of a backfill could mean waiting out a download's timeout each time.
                self._unavailable = True
                remedy = install_line("chronos") if isinstance(error, ImportError) else "Check `chronos_weights`."
                cause = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(".")
                log.warning("Chronos-2 failed (%s), so the forecasts are adaptive's own. %s", cause, remedy)
        self._latest = window, quantiles
        return quantiles

    def _score(self, records: Floats, loads: Floats, arrived: NDArray[np.bool_]) -> None:
        """Add to the record those of one origin's forecasts whose loads have `arrived`."""
        std = records[..., 0]
        own, other = np.split(records[..., 1:], 2, axis=-1)
        miss = loads[..., None] - own
        scored = arrived & (std > 0)
        if not scored.any():
            return
        misses = miss[:, :, None] - SHARES[:, None] * (other - own)[:, :, None]
        pinball = np.maximum(JUDGED * misses, (JUDGED - 1) * misses).mean(axis=-1)
        errors = pinball / np.where(scored, std, 1)[..., None]
        losses = np.where(scored[..., None], np.minimum(errors, _LARGEST_ERROR), 0).sum(axis=1)
        # A forecast counts as a day of hours, however long the horizon.
        weight = min(HOURS_PER_DAY / loads.shape[1], 1)
        hours = weight * scored.sum(axis=1, keepdims=True)
        self.losses = _FORGETTING**hours * self.losses + weight * losses
        self.hours = _FORGETTING**hours * self.hours + hours
