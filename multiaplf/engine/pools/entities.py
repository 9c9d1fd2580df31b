"""What the settings, the calendars and the inputs say of a pool's entities."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from multiaplf import clock
from multiaplf.calendar import Calendars
from multiaplf.domain import Cycle
from multiaplf.domain.adjustment import Ledger
from multiaplf.engine.known.history import History, Loads, hours_read
from multiaplf.engine.known.inputs import Inputs
from multiaplf.engine.known.variables import Known
from multiaplf.engine.pools.plants import total
from multiaplf.engine.stages import Scope
from multiaplf.models.base import PAST, Floats, Indices, Mask, Parts, Steps, Window
from multiaplf.models.bounds import Bounds, Range
from multiaplf.settings import Settings

_NOTHING = Bounds(np.zeros(1), np.zeros(1))  # what an entity draws outside its active dates


class Entities:
    """A pool's entities over some days: their settings, calendars and inputs. Arrays have a row for each."""

    def __init__(
        self,
        settings: Settings,
        cycle: Cycle,
        names: Sequence[str],
        inputs: Inputs,
        days: Sequence[date],
        events: Ledger,
    ) -> None:
        hours = hours_read(cycle, days)
        entities = [settings.entity(name) for name in names]
        self._cycle = cycle
        self.names = np.array(names, dtype=object)
        self.delay = np.array([entity.load_delay for entity in entities])
        retire_after_days = np.array([entity.retire_after_days for entity in entities])
        self.longest_silence = self.delay + clock.HOURS_PER_DAY * retire_after_days
        self.first_day = np.array([(entity.active_from or date.min).toordinal() for entity in entities])
        self.last_day = np.array([(entity.active_until or date.max).toordinal() for entity in entities])
        self.minimum = np.array([entity.minimum for entity in entities], float)
        self.maximum = np.array([entity.maximum for entity in entities], float)
        self.generation = np.fromiter((entity.generation for entity in entities), object)
        self.history = History(inputs, settings, cycle, names, hours, events)
        self.calendars = Calendars(settings, names, hours.start, len(hours))

    def in_service(self, day: date) -> Mask:
        """On any of the dates that are forecast on that day."""
        first, last = self._cycle.days_forecast(day)
        return (self.first_day <= last.toordinal()) & (first.toordinal() <= self.last_day)

    def window(self, rows: Indices, loads: Floats, steps: Floats, weather: Known, day: date, wanted: bool) -> Window:
        origin = self._cycle.hour(day)
        outside, outside_steps = self.history.outside(rows)
        span = origin - PAST, origin + self._cycle.hours_ahead
        return Window(
            origin,
            entities=tuple(self.names[rows]),
            loads=loads,
            weather=weather.variables,
            calendar=self.calendars.between(rows, *span),
            outside=outside,
            wanted=wanted,
            steps=Steps(steps, outside_steps) if self._cycle.grid.per_hour > 1 else None,
            scheduled=self.history.scheduled(rows) | self.calendars.named(rows, *span),
        )

    def scope(self, known_for: Range, known: Loads, outputs: Parts, rows: Indices, day: date) -> tuple[Bounds, Scope]:
        """The bounds of the models' forecasts, and the scope of what is published."""
        minimum = self.minimum[rows]
        maximum = self.maximum[rows]
        largest = known_for.largest
        if known.metered is not None:
            sound = np.abs(known.metered) * np.isfinite(known.steps)
            largest = np.fmax(largest, np.fmax.reduce(sound, axis=(1, 2)))
        stated = Bounds(np.fmax(minimum, -np.inf)[:, None], np.fmin(maximum, np.inf)[:, None])
        plausible = known_for.plausible()
        if outputs:
            most = total(outputs).max(axis=1)
            plausible = Bounds(plausible.lower - most[:, None], plausible.upper)
            # Those are stated of the net load, and the models forecast the gross.
            minimum = np.where(most > 0, np.nan, minimum)
            maximum = np.where(most > 0, np.nan, maximum)
        is_idle = ~self._steps_in_service(rows, day)
        scope = Scope(stated.replaced(is_idle, _NOTHING), plausible, largest[:, None])
        return known_for.bounds(minimum, maximum).replaced(is_idle, _NOTHING), scope

    def _steps_in_service(self, rows: Indices, day: date) -> Mask:
        """(K, steps ahead). In a forecast of several days, an entity's active dates may leave some out."""
        first, last = self._cycle.days_forecast(day)
        if first == last:
            return np.ones((len(rows), self._cycle.steps_ahead), bool)
        grid = self._cycle.grid
        stamps = grid.stamps(self._cycle.hour(day) * grid.per_hour + np.arange(self._cycle.steps_ahead))
        dates = np.array([local.toordinal() for local in stamps.tz_convert(grid.timezone).date])
        dates = dates.clip(first.toordinal(), last.toordinal())
        return (self.first_day[rows, None] <= dates) & (dates <= self.last_day[rows, None])
