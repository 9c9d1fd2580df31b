"""What drives load from outside: features of the calendar and the weather, as (features, K, hours)."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from multiaplf.clock import STEPS_PER_DAY as DAY
from multiaplf.models.adaptive.gaps import fill
from multiaplf.models.adaptive.grid import NOW, Grid
from multiaplf.models.adaptive.learned import Learned
from multiaplf.models.base import Day, Floats

MOST_FURTHER_COLUMNS = 8
"""Weather columns used beside temperature. Each one widens a matrix for every entity and hour."""

# Where each group of features lies.
DAY_KINDS, SEASON, RAW, SMOOTH, SLOW, CROSSED = (
    slice(0, 12), slice(12, 16), slice(16, 21), slice(21, 26), slice(26, 29), slice(29, 33)
)  # fmt: skip
CALENDAR, TEMPERATURE, FURTHER = slice(0, SEASON.stop), slice(RAW.start, CROSSED.stop), slice(CROSSED.stop, None)
PER_FURTHER_COLUMN = 3


def _day_kinds() -> Floats:
    """Features for each value of 256 × weekday + flags."""
    weekday, flags = np.divmod(np.arange(7 * 256), 256)
    has = {bit: (flags & int(bit)) > 0 for bit in Day}
    weekend, holiday = has[Day.WEEKEND], has[Day.HOLIDAY]
    kinds = [
        weekend | holiday,
        (weekday == 0) & ~holiday,
        (weekday == 4) & ~holiday,
        weekday == 5,
        weekday == 6,
        holiday & ~weekend,
        holiday & weekend,
        has[Day.BEFORE_HOLIDAY],
        has[Day.AFTER_HOLIDAY],
        has[Day.BRIDGE] | has[Day.OBSERVED],
        has[Day.YEAR_END],
        has[Day.SPECIAL],
    ]
    return np.array(kinds, np.float32)


_DAY_KINDS = _day_kinds()
_ANGLE = 2 * np.pi * np.arange(367) / 365.25
_SEASON = np.array([np.cos(_ANGLE), np.sin(_ANGLE), np.cos(2 * _ANGLE), np.sin(2 * _ANGLE)], np.float32)
# Hinges in tens of °C: below 5, below 12, above 18 and above 24.
_KNOTS = np.array([0.5, 1.2, 1.8, 2.4], np.float32)[:, None, None]
_SIDES = np.array([-1, -1, 1, 1], np.float32)[:, None, None]


@cache
def _smoother(hours: int, half_life: float) -> Floats:
    lag = np.arange(hours) - np.arange(hours)[:, None]
    shares = np.where((lag >= 0) & (lag < 12 * half_life), 0.5 ** (np.abs(lag) / half_life), 0)
    return (shares / shares.sum(axis=0)).astype(np.float32)


def _smooth(series: Floats, half_life: float) -> Floats:
    return series @ _smoother(series.shape[-1], half_life)


@dataclass(frozen=True)
class Drivers:
    features: Floats  # (F, K, days, 24)
    guessed: Floats  # (K, H): how far each hour's weather is a guess, from 0 to 1


class Climate(Learned):
    """The weather columns beside temperature, and how much each varies for each entity."""

    shared = ("columns",)

    def __init__(self) -> None:
        self.columns = np.array([], dtype=str)
        self.variance = np.zeros((0, MOST_FURTHER_COLUMNS), np.float32)
        self.days = np.zeros((0, MOST_FURTHER_COLUMNS), np.float32)

    @property
    def feature_count(self) -> int:
        return FURTHER.start + PER_FURTHER_COLUMN * len(self.columns)

    def learn(self, grid: Grid) -> None:
        for name in sorted(grid.weather.keys() - {"temperature"}):
            known = np.isfinite(grid.weather[name])
            if name not in self.columns.tolist():
                if len(self.columns) == MOST_FURTHER_COLUMNS or not known.any():
                    continue
                self.columns = np.append(self.columns, name)
            column = self.columns.tolist().index(name)
            count = known.sum(axis=1)
            values = np.where(known, grid.weather[name], 0)
            centred = (values - (values.sum(axis=1) / np.maximum(count, 1))[:, None]) * known
            share = count / known.shape[1]
            self.days[:, column] = days = np.minimum(self.days[:, column] + share, 1000)
            variance = np.square(centred).sum(axis=1) / np.maximum(count, 1)
            self.variance[:, column] += (variance - self.variance[:, column]) * share / np.maximum(days, 1e-9)

    def drivers(self, grid: Grid) -> Drivers:
        out = np.zeros((self.feature_count, *grid.flags.shape), np.float32)
        _DAY_KINDS.take(256 * grid.weekday.astype(np.intp) + grid.flags, axis=1, out=out[DAY_KINDS], mode="clip")
        _SEASON.take(grid.day_of_year, axis=1, out=out[SEASON], mode="clip")
        guessed = np.zeros((len(grid.flags), grid.flags.shape[1] - NOW), np.float32)
        if "temperature" in grid.weather:
            known = np.isfinite(grid.weather["temperature"])
            _temperature(np.clip(fill(grid.weather["temperature"]) / 10, -6, 6), out)
            if not known.all():
                out[TEMPERATURE, ~known.any(axis=1)] = 0
                guessed = 1 - np.exp(-np.cumsum(~known, axis=1)[:, NOW:].astype(np.float32) / 6)
                guessed *= ~known[:, NOW:]
        warmth = np.clip(out[SMOOTH.start] - 1.2, 0, 1.5)
        for column, name in enumerate(self.columns.tolist()):
            if name in grid.weather:
                values = fill(grid.weather[name])
                spread = np.sqrt(self.variance[:, column, None])
                centred = values - values.mean(axis=1, keepdims=True)
                # A column that never varies holds only rounding errors.
                varies = spread > 1e-5 * np.abs(values[:, :1])
                first = FURTHER.start + PER_FURTHER_COLUMN * column
                out[first] = np.clip(centred / np.where(varies, 2 * spread, np.inf), -3, 3)
                out[first + 1] = _smooth(out[first], 3)
                out[first + 2] = out[first + 1] * warmth
        return Drivers(out.reshape(*out.shape[:2], -1, DAY), guessed)


def _temperature(tens: Floats, out: Floats) -> None:
    raw, smooth, slow, crossed = out[RAW], out[SMOOTH], out[SLOW], out[CROSSED]
    raw[0], smooth[0], slow[0] = tens, _smooth(tens, 3), _smooth(tens, 24)
    np.maximum(_SIDES * (raw[0] - _KNOTS), 0, out=raw[1:])
    np.maximum(_SIDES * (smooth[0] - _KNOTS), 0, out=smooth[1:])
    np.maximum(_SIDES[1:3] * (slow[0] - _KNOTS[1:3]), 0, out=slow[1:])
    np.multiply(smooth[0], out[SEASON][:2], out=crossed[:2])
    np.multiply(smooth[2:4], out[DAY_KINDS.start], out=crossed[2:])
