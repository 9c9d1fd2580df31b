"""What drives load from outside: features of the calendar and the weather, as (features, K, hours)."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.day_matrix import DayMatrix, by_day, one_if_alike
from multiaplf.models.adaptive.gaps import bridge, fill
from multiaplf.models.base import CALENDAR_PREFIX, INPUT_PREFIX, Day, Floats, Mask
from multiaplf.models.learning.learned import Learned
from multiaplf.models.learning.outliers import median

# Where each group of features lies.
DAY_KINDS = slice(0, 12)
SEASON = slice(12, 16)  # two annual harmonics
RAW = slice(16, 21)  # temperature and its four hinges
SMOOTH = slice(21, 26)  # the same, smoothed over 3 hours
SLOW = slice(26, 29)  # smoothed over a day, with the two middle hinges
CROSSED = slice(29, 33)  # temperature by season, and the middle hinges on days off
CALENDAR, TEMPERATURE, FURTHER = slice(0, SEASON.stop), slice(RAW.start, CROSSED.stop), slice(CROSSED.stop, None)
PER_FURTHER_COLUMN = 7
STRAIGHT = 3  # of those; the rest are its curves
_BENDS = np.array([-0.75, 0, 0.75, 1.5], np.float32)  # in standard deviations from a column's mean
_LAST_BEND = 1.5  # in an anomaly's unit; a spike beyond it has no more leverage
_STEP = 10  # large, so that the penalty on curves leaves each hour its own
_FURTHEST = 12  # standard deviations of a further column from its median
_DAYS_REMEMBERED = 1000


def _day_kinds() -> dict[str, Mask]:
    """Each kind's feature, for each value of _FLAG_VALUES × weekday + flags."""
    weekday, flags = np.divmod(np.arange(7 * _FLAG_VALUES), _FLAG_VALUES)
    has = {bit: (flags & int(bit)) > 0 for bit in Day}
    weekend, holiday = has[Day.WEEKEND], has[Day.HOLIDAY]
    return {
        "day off": weekend | holiday,
        "Monday": (weekday == 0) & ~holiday,
        "Friday": (weekday == 4) & ~holiday,
        "Saturday": (weekday == 5) & ~has[Day.WORKED],
        "Sunday": (weekday == 6) & ~has[Day.WORKED],
        "holiday": holiday & ~weekend,
        "holiday at a weekend": holiday & weekend,
        "before a holiday": has[Day.BEFORE_HOLIDAY],
        "after a holiday": has[Day.AFTER_HOLIDAY],
        "bridge or day in lieu": has[Day.BRIDGE] | has[Day.OBSERVED],
        "year's end": has[Day.YEAR_END],
        "special": has[Day.SPECIAL],
    }


def day_kinds(*names: str) -> list[int]:
    """Where those kinds lie among the features."""
    return [DAY_KINDS.start + _KIND_NAMES.index(name) for name in names]


_FLAG_VALUES = 2 * max(Day).value
_KIND_NAMES = list(_day_kinds())
_DAY_KINDS = np.array(list(_day_kinds().values()), np.float32)
_ANGLE = 2 * np.pi * np.arange(367) / 365.25
_SEASON = np.array([np.cos(_ANGLE), np.sin(_ANGLE), np.cos(2 * _ANGLE), np.sin(2 * _ANGLE)], np.float32)
# Hinges in tens of °C: below 5, below 12, above 18 and above 24.
_KNOTS = np.array([0.5, 1.2, 1.8, 2.4], np.float32)[:, None, None]
_MILD = 1.2
_SIDES = np.array([-1, -1, 1, 1], np.float32)[:, None, None]


@cache
def _decays(count: int, decay: float) -> Floats:
    lag = np.arange(count) - np.arange(count)[:, None]
    shares = np.where(lag >= 0, decay ** np.abs(lag), 0)
    return np.where(shares > 1e-6, shares, 0).astype(np.float32)


def smooth(series: Floats, half_life: float) -> Floats:
    """The exponential moving average, as sums within each day plus what the days before carry over.

        s[t] = d s[t−1] + (1 − d) x[t],   d = 0.5^(1 / half_life),   s[0] = x[0]

    `series` is (K, hours) in whole days. A step from 0 to 8 is half covered in each half-life:

    >>> smooth(np.array([[0] + [8] * 23], np.float32), half_life=1)[0, :4]
    array([0., 4., 6., 7.], dtype=float32)
    """
    decay = 0.5 ** (1 / half_life)
    start = series[:, :1]
    hourly = _decays(DAY, decay)
    sums = by_day(series - start) @ hourly
    carried = sums[..., -1] @ _decays(sums.shape[1], decay**DAY)
    sums[:, 1:] += carried[:, :-1, None] * (decay * hourly[0])
    return start + (1 - decay) * sums.reshape(series.shape)


@dataclass(frozen=True)
class Drivers:
    features: Floats  # (F, K, days, 24)
    known: Mask  # (columns, K, hours), temperature first; elsewhere it is a guess
    anomalies: Floats  # likewise: from the column's lasting mean, in two standard deviations
    names: list[str]  # of the columns


class Climate(Learned):
    """The further columns, of weather or scheduled, and how high each lies and how much it varies for each entity."""

    shared = ("columns",)

    def __init__(self) -> None:
        self.columns = np.array([], dtype=str)
        self.variance = np.zeros((0, 0), np.float32)
        self.days = np.zeros((0, 0), np.float32)
        self.mean, self.days_of_mean = np.zeros((0, 0), np.float32), np.zeros((0, 0), np.float32)

    @property
    def feature_count(self) -> int:
        return FURTHER.start + PER_FURTHER_COLUMN * len(self.columns)

    @property
    def names(self) -> list[str]:
        """Of all columns."""
        return ["temperature", *self.columns.tolist()]

    def learn(self, matrix: DayMatrix) -> None:
        for name, values in sorted(matrix.columns.items()):
            if name == "temperature" or np.isnan(values).all():
                continue
            column = self._place_of(name)
            known = _is_ordinary(values, np.sqrt(self.variance[:, column, None]))
            count = known.sum(axis=1)
            share = count / known.shape[1]
            values = np.where(known, values, 0)
            mean = values.sum(axis=1) / np.maximum(count, 1)
            centred = (values - mean[:, None]) * known
            variance = np.square(centred).sum(axis=1) / np.maximum(count, 1)
            _average_in(self.mean[:, column], self.days_of_mean[:, column], mean, share)
            _average_in(self.variance[:, column], self.days[:, column], variance, share)

    def _place_of(self, name: str) -> int:
        if name not in self.columns.tolist():
            self.columns = np.append(self.columns, name)
        for name_of_array in ("variance", "days", "mean", "days_of_mean"):
            array = getattr(self, name_of_array)
            if lacking := len(self.columns) - array.shape[1]:
                setattr(self, name_of_array, np.pad(array, [(0, 0), (0, lacking)]))
        return self.columns.tolist().index(name)

    def drivers(self, matrix: DayMatrix) -> Drivers:
        features = np.zeros((self.feature_count, *matrix.flags.shape), np.float32)
        kinds = _FLAG_VALUES * matrix.weekday.astype(np.int16) + matrix.flags
        features[DAY_KINDS] = _DAY_KINDS.take(one_if_alike(kinds), axis=1)
        features[SEASON] = _SEASON.take(one_if_alike(matrix.day_of_year), axis=1)
        names = self.names
        given = matrix.columns
        known = np.zeros((len(names), *matrix.flags.shape), bool)
        anomalies = np.zeros(known.shape, np.float32)
        for place, name in enumerate(names):
            if name not in given:
                continue
            values = bridge(given[name])
            known[place] = np.isfinite(values)
            has_any = known[place].any(axis=1)
            if name == "temperature":
                anomalies[place] = _temperature(fill(values), has_any, out=features)
            else:
                anomalies[place] = self._further_column(place - 1, fill(values), has_any, out=features)
        return Drivers(by_day(features), known, anomalies, names)

    def _further_column(self, column: int, values: Floats, has_any: Mask, out: Floats) -> Floats | float:
        """Write its features among all the others, after temperature's, and return its anomaly."""
        name = self.columns[column]
        first = FURTHER.start + PER_FURTHER_COLUMN * column
        own = out[first : first + PER_FURTHER_COLUMN]
        if name.startswith(CALENDAR_PREFIX):
            own[:STRAIGHT] = _named_days(values, out[DAY_KINDS.start], out[SMOOTH.start])
            return 0
        spread = np.sqrt(self.variance[:, column, None])
        varies = spread > 1e-5 * np.abs(values[:, :1])  # or else it holds only rounding errors
        unit = np.where(varies & has_any[:, None], 2 * spread, np.inf)
        own[:STRAIGHT] = _further(values, spread, unit, out[SMOOTH.start])
        anomaly = ((values - self.mean[:, column, None]) / unit).clip(-3, 3)
        own[STRAIGHT:] = 2 * curves(anomaly.clip(max=_LAST_BEND))
        if name.startswith(INPUT_PREFIX):  # below 0, a price changes what plants do
            own[-1] = _STEP * (values < 0)
        return anomaly


def _average_in(mean: Floats, days: Floats, value: Floats, share: Floats) -> None:
    """Add a value that counts for that share of a day to a running mean over so many days, both in place."""
    now_days = np.minimum(days + share, _DAYS_REMEMBERED)
    mean += (value - mean) * share / np.maximum(now_days, 1e-9)
    days[:] = now_days


def curves(anomaly: Floats) -> Floats:
    """Hinges, along a new first axis."""
    return np.add.outer(-_BENDS / 2, anomaly).clip(0, None)


def _is_ordinary(values: Floats, spread: Floats) -> Mask:
    """Known, and no spike. Where many values are far from the median, it is the `spread` (K, 1) that is outdated."""
    known = np.isfinite(values)
    reach = np.where(spread > 0, _FURTHEST * spread, np.inf)
    if not (np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1) > reach[:, 0]).any():
        return known
    is_far = np.abs(values - median(values)[:, None]) > reach
    are_few = 4 * is_far.sum(axis=1) < known.sum(axis=1)
    return known & ~(is_far & are_few[:, None])


def _named_days(share: Floats, day_off: Floats, temperature: Floats) -> tuple[Floats, Floats, Floats]:
    """On any day, on working days, and with the temperature: a school in term is heated and cooled."""
    return share, share * (1 - day_off), share * (temperature - _MILD).clip(-1.5, 1.5) / 2


def _further(values: Floats, spread: Floats, unit: Floats, temperature: Floats) -> tuple[Floats, Floats, Floats]:
    """Standardised, smoothed, and smoothed times warmth: humidity and sun matter most in the heat."""
    mean = values.mean(axis=1, keepdims=True, where=_is_ordinary(values, spread))
    standard = ((values - mean) / unit).clip(-3, 3)
    smoothed = smooth(standard, 3)
    return standard, smoothed, smoothed * (temperature - _MILD).clip(0, 1.5)


def _hinges(tens: Floats, knots: slice, out: Floats) -> None:
    np.subtract(tens, _KNOTS[knots], out=out)
    out *= _SIDES[knots]
    out.clip(0, np.inf, out=out)


def _temperature(celsius: Floats, has_any: Mask, out: Floats) -> Floats:
    """Write its features among all the others, after the calendar's, and return its anomaly."""
    tens = (celsius / 10).clip(-6, 6)
    raw, quick, slow, crossed = out[RAW], out[SMOOTH], out[SLOW], out[CROSSED]
    raw[0] = tens
    quick[0] = smooth(tens, 3)
    slow[0] = smooth(tens, 24)
    _hinges(raw[0], slice(None), out=raw[1:])
    _hinges(quick[0], slice(None), out=quick[1:])
    _hinges(slow[0], slice(1, 3), out=slow[1:])
    np.multiply(quick[0], out[SEASON][:2], out=crossed[:2])
    np.multiply(quick[2:4], out[DAY_KINDS.start], out=crossed[2:])
    out[TEMPERATURE, ~has_any] = 0
    return (raw[0] - _MILD) / 2
