"""Changes that nobody announced, learned in days, so that the rest of the model keeps all that it has learned.

A change that does the same to every day is written into the loads before it, as if it had always been so. Any other
is treated like a known event: taken off the loads, and put on the forecast.

A change's weights are the logarithm of its scale, and then its shift's weights on the terms of `change_fit`.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.change_fit import (
    WORKING_CLOCK,
    Fit,
    Likeness,
    best_fit,
    likenesses,
    root_mean_square,
    term_count,
    terms_of,
    turning_point,
)
from multiaplf.models.adaptive.day_matrix import DAYS, NOW, DayMatrix, by_day
from multiaplf.models.adaptive.drivers import Drivers
from multiaplf.models.base import FESTIVE, Floats, Mask
from multiaplf.models.learning.learned import Learned
from multiaplf.models.learning.outliers import median

_SEARCHED_DAYS = 5  # for a start
_BASELINE_DAYS = 7  # before those
_DAYS_TO_JUDGE, _DAYS_REMEMBERED = 14, 100
_LARGEST_DAY = 2.2  # in usual departures; a day that lies further counts for no more
_FADING = 0.995  # of the record departure, each day
# What a new change must explain: so many usual departures, and this share of the record. A telling one needs less.
_USUAL_DEPARTURES, _OF_THE_RECORD, _IF_TELLING = 4, 1.1, 0.5
# The share of the departure that it may leave unexplained.
_LEFT_AT_FIRST, _LEFT_IF_TELLING, _LEFT_LATER = 0.35, 0.5, 0.6
_EXCURSION = 3 * DAY  # what ends sooner was no change
_HANDED_OVER = 0.985  # what stays each day of a settled change of work, as the response learns it
_SMALLEST_SCALE = 1e-4


@dataclass(frozen=True)
class Effect:
    """load = scale × the load that the model is shown + shift"""

    scale: Floats  # (K, NOW)
    shift: Floats  # (K, NOW + H)

    def undone(self, matrix: DayMatrix) -> DayMatrix:
        return replace(matrix, loads=(matrix.loads - self.shift[:, :NOW]) / self.scale)


class Changes(Learned):
    """A change is *open* for nine days, in which it is fitted anew each day and may be dropped. Then it settles.

    A *departure* is the distance of the loads from the response and from the baseline: what the response had left.
    """

    def __init__(self) -> None:
        self.usual_departure, self.days = np.zeros(0), np.zeros(0)
        self.latest_departures = np.zeros((0, _SEARCHED_DAYS))
        self.record_departure = np.zeros(0)  # before those
        self.settled = np.zeros((0, term_count(0)))  # the weights of all that are treated like events
        self.past = np.zeros((0, 2, NOW))  # the logarithm of the scale, and the shift, of all but the open one
        self.open = np.zeros((0, term_count(0)))
        self.likeness = np.zeros(0, np.int64)
        # In hours before the origin: its start, and the baseline's end. 0 if none is open.
        self.open_for, self.searched = np.zeros(0, np.int64), np.zeros(0, np.int64)

    def learn(self, matrix: DayMatrix, drivers: Drivers, response: Floats, elapsed: NDArray[np.int64]) -> None:
        """The `response` (K, DAYS, 24) is in the unit of the loads that the model was last shown."""
        lacking = term_count(len(drivers.names)) - self.open.shape[1]
        if lacking > 0:
            self.settled, self.open = (np.pad(each, [(0, 0), (0, lacking)]) for each in (self.settled, self.open))
        loads = matrix.loads.copy()
        is_open = self.open_for > 0
        self.open_for = self.open_for + is_open * elapsed
        self.searched = self.searched + is_open * elapsed
        self.settled[:, WORKING_CLOCK] *= _HANDED_OVER
        for row in np.flatnonzero(self._has_closed).tolist():
            self.past[row] = self._closed(row, terms_of(matrix, drivers, row), elapsed[row])[:, :NOW]
            log_scale, shift = self.past[row]
            loads[row] = (loads[row] - shift) / np.exp(log_scale)
        response = response.reshape(loads.shape) / np.exp(self.open[:, :1])
        # A holiday that goes its own way is no change.
        residual = np.where(matrix.flags[:, :NOW] & FESTIVE, np.nan, loads - response)

        departure = _latest_departure(residual)
        share = _IF_TELLING if len(drivers.names) > 1 else 1
        is_odd = (departure > share * self._least_gain()) & (self.days >= _DAYS_TO_JUDGE)
        for row in np.flatnonzero(is_open | is_odd).tolist():
            self._reconsider(row, residual[row], response[row], terms_of(matrix, drivers, row)[:, :NOW], drivers.names)
        self._count(departure)

    def effect(self, matrix: DayMatrix, drivers: Drivers, elapsed: NDArray[np.int64]) -> Effect | None:
        """For a matrix so many local hours after the one last learned; None if nothing has changed."""
        rows = np.flatnonzero(self._has_closed | (self.open_for > 0)).tolist()
        if not rows:
            return None
        series = np.zeros((len(self.open), 2, matrix.flags.shape[1]))
        for row in rows:
            terms = terms_of(matrix, drivers, row)[: self.open.shape[1]]
            start = max(NOW - self.open_for[row] - elapsed[row], 0)
            series[row] = self._with_open(row, self._closed(row, terms, elapsed[row]), terms, start, drivers.names)
        return Effect(np.exp(series[:, 0, :NOW]), series[:, 1])

    def looks(self, row: int, columns: list[str]) -> tuple[str, float]:
        """The name of its open change's likeness; and a number above 0 if the load rose, or rises with that column."""
        likeness = self._likeness(row, columns)
        terms = likeness.terms[1:] if likeness.name in columns else likeness.terms
        return likeness.name, float(self.open[row, terms].sum())

    @property
    def _has_closed(self) -> Mask:
        return np.logical_or(self.settled.any(axis=1), self.past.any(axis=(1, 2)))

    def _likeness(self, row: int, columns: list[str]) -> Likeness:
        return likenesses(columns)[self.likeness[row]]

    def _least_gain(self) -> Floats:
        return np.maximum(_USUAL_DEPARTURES * self.usual_departure, _OF_THE_RECORD * self.record_departure)

    def _count(self, departure: Floats) -> None:
        self.record_departure = np.maximum(_FADING * self.record_departure, self.latest_departures[:, 0])
        self.latest_departures = np.column_stack([self.latest_departures[:, 1:], np.fmax(departure, 0)])
        counts = np.isfinite(departure) & (self.open_for == 0)
        self.days = np.minimum(self.days + counts, _DAYS_REMEMBERED)
        is_known = (self.days > _DAYS_TO_JUDGE) & (self.usual_departure > 0)
        departure = np.minimum(departure, np.where(is_known, _LARGEST_DAY * self.usual_departure, np.inf))
        self.usual_departure += np.where(counts, departure - self.usual_departure, 0) / np.maximum(self.days, 1)

    def _closed(self, row: int, terms: Floats, elapsed: int) -> Floats:
        """Like `past`, for all the hours of the terms."""
        series = _on_top(np.zeros((2, terms.shape[1])), self.settled[row], terms, slice(None))
        kept = self.past[row, :, elapsed:]
        series[:, : kept.shape[1]] = kept
        return series

    def _with_open(self, row: int, series: Floats, terms: Floats, start: int, columns: list[str]) -> Floats:
        if self._likeness(row, columns).is_daily:
            return _on_top(series, -self.open[row], terms, slice(start))
        return _on_top(series, self.open[row], terms, slice(start, None))

    def _reconsider(self, row: int, residual: Floats, response: Floats, terms: Floats, columns: list[str]) -> None:
        """Fit the entity's latest days anew, and so open a change, or keep, end, drop or settle the open one."""
        searched = int(self.searched[row]) or _SEARCHED_DAYS * DAY
        first_day = DAYS - round(searched / DAY)
        start = NOW - int(self.open_for[row])
        if first_day < _BASELINE_DAYS:
            self._settle(row, terms, max(start, 0), columns)
            return
        baseline = np.tile(median(by_day(residual)[first_day - _BASELINE_DAYS : first_day].T), DAYS)
        departure = residual - baseline
        expected = np.nan_to_num(response + baseline)
        size = np.abs(expected).mean()
        first = first_day * DAY
        if size == 0 or np.isnan(departure[first:]).all():
            return
        was_open = start < NOW
        guess = start if was_open else np.flatnonzero(np.isfinite(departure))[-DAY:][0]
        terms_to_fit = np.vstack([expected / size, terms[1:]])
        fit = best_fit(departure[first:], terms_to_fit[:, first:], columns, guess - first)
        # Of the loads too: if they are as they were, it is the weather or an input that is odd.
        both = np.array([residual, residual + response])
        since_last_week = (both - np.roll(both, 7 * DAY, axis=1))[:, first:]
        weights = None
        if fit and self._is_borne_out(row, fit, since_last_week, columns):
            weights = _weights(fit, size)

        def end_of(change: Floats) -> int | None:
            return self._end(row, departure, np.expm1(change[0]) * expected + change @ terms)

        end = end_of(self.open[row]) if was_open else None
        if end is not None and (weights is None or end_of(weights) is not None):
            lasted = slice(start, end if end - start >= _EXCURSION else start)
            self._close(row, _on_top(self.past[row], self.open[row], terms, lasted))
        elif fit and weights is not None:
            self.open[row] = weights
            self.likeness[row] = fit.likeness
            self.open_for[row] = NOW - first - fit.start
            self.searched[row] = searched
        else:
            self._close(row, self.past[row])

    def _settle(self, row: int, terms: Floats, start: int, columns: list[str]) -> None:
        if not self._likeness(row, columns).is_daily:
            self.settled[row] += self.open[row]
        self._close(row, self._with_open(row, self.past[row], terms, start, columns))

    def _is_borne_out(self, row: int, fit: Fit, since_last_week: Floats, columns: list[str]) -> bool:
        """A new change must explain more than was ever unexplained, and what last week's loads don't."""
        if self.open_for[row]:
            return fit.miss < _LEFT_LATER * fit.miss_without
        is_telling = likenesses(columns)[fit.likeness].is_telling
        left = _LEFT_IF_TELLING if is_telling else _LEFT_AT_FIRST
        share = _IF_TELLING if is_telling else 1
        miss_without = min(fit.miss_without, *map(root_mean_square, since_last_week[:, fit.start :]))
        return fit.miss < left * miss_without and miss_without - fit.miss > share * self._least_gain()[row]

    def _end(self, row: int, departure: Floats, foreseen: Floats) -> int | None:
        """The hour since which the entity has clearly been its former self, if there is one."""
        start = NOW - self.open_for[row]
        end = start + turning_point((departure - foreseen)[start:], departure[start:])
        gain = np.nansum((np.abs(departure - foreseen) - np.abs(departure))[end:])
        least_gain = max(DAY * self.usual_departure[row], np.nansum(np.abs(departure[end:])))
        return end if gain > least_gain else None

    def _close(self, row: int, past: Floats) -> None:
        self.past[row] = past
        self.open[row] = self.open_for[row] = self.searched[row] = 0


def _on_top(series: Floats, weights: Floats, terms: Floats, hours: slice) -> Floats:
    """The logarithm of the scale and the shift (2, hours), with one more change in those hours."""
    series = series.copy()
    log_scale, shift = series
    shift[hours] += np.exp(log_scale[hours]) * (weights @ terms[:, hours])
    log_scale[hours] += weights[0]
    return series


def _weights(fit: Fit, size: float) -> Floats | None:
    """None for a load that has gone, or changed its sign, which is no multiple of its former self."""
    scale = 1 + fit.weights[0] / size
    return np.append(np.log(scale), fit.weights[1:]) if scale > _SMALLEST_SCALE else None


def _latest_departure(residual: Floats) -> Floats:
    """(K,): its root mean square over the latest 24 known hours."""
    days = by_day(residual)[:, -_SEARCHED_DAYS - _BASELINE_DAYS :]
    baseline = median(days[:, :_BASELINE_DAYS].swapaxes(1, 2))
    squares = np.square(days[:, _BASELINE_DAYS:] - baseline[:, None])
    squares = squares.reshape(len(days), -1)[:, ::-1]  # the latest first
    is_known = np.isfinite(squares)
    is_latest = is_known & (is_known.cumsum(axis=1) <= DAY)
    has_enough = is_latest.sum(axis=1) == DAY
    return np.where(has_enough, np.sqrt(squares.sum(axis=1, where=is_latest) / DAY), np.nan)
