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
from multiaplf.engine.known.variables import Known, Rows
from multiaplf.engine.pools.plants import total
from multiaplf.engine.stages import Scope
from multiaplf.models.base import PAST, Floats, Parts, Steps, Window
from multiaplf.models.bounds import Bounds, Range
from multiaplf.settings import Settings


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
        hours, entities = hours_read(cycle, days), [settings.entity(name) for name in names]
        self._cycle = cycle
        self.names = np.array(names, dtype=object)
        self.delay = np.array([entity.load_delay for entity in entities])
        self.longest_silence = self.delay + clock.HOURS_PER_DAY * np.array(
            [each.retire_after_days for each in entities]
        )
        self.first_day = np.array([(entity.active_from or date.min).toordinal() for entity in entities])
        self.last_day = np.array([(entity.active_until or date.max).toordinal() for entity in entities])
        self.minimum = np.array([entity.minimum for entity in entities], float)
        self.maximum = np.array([entity.maximum for entity in entities], float)
        self.generation = {row: entity.generation for row, entity in enumerate(entities) if entity.generation}
        self.history = History(inputs, settings, cycle, names, hours, events)
        self.calendars = Calendars(settings, names, hours.start, len(hours))

    def window(self, rows: Rows, loads: Floats, steps: Floats, weather: Known, origin: int, wanted: bool) -> Window:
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

    def scope(self, known_for: Range, known: Loads, outputs: Parts, rows: Rows, day: date) -> tuple[Bounds, Scope]:
        """The bounds of the models' forecasts, and the scope of what is published."""
        minimum, maximum, largest = self.minimum[rows], self.maximum[rows], known_for.largest
        if known.metered is not None:
            sound = np.abs(known.metered) * np.isfinite(known.steps)
            largest = np.fmax(largest, np.fmax.reduce(sound, axis=(1, 2)))
        stated = Bounds(np.fmax(minimum, -np.inf)[:, None], np.fmin(maximum, np.inf)[:, None])
        plausible = known_for.plausible()
        if outputs:
            most = total(outputs).max(axis=1)
            plausible = Bounds(plausible.lower - most[:, None], plausible.upper)
            minimum, maximum = (np.where(most > 0, np.nan, each) for each in (minimum, maximum))  # of the net load
        scope = Scope(self._in_service(stated, rows, day), plausible, largest[:, None])
        return self._in_service(known_for.bounds(minimum, maximum), rows, day), scope

    def _in_service(self, bounds: Bounds, rows: Rows, day: date) -> Bounds:
        """For each step ahead. In a forecast of several days, an entity draws nothing outside its active dates."""
        shape = len(rows), self._cycle.steps_ahead
        lower, upper = np.full(shape, bounds.lower), np.full(shape, bounds.upper)
        first, last = self._cycle.days_forecast(day)
        if first == last:
            return Bounds(lower, upper)
        grid = self._cycle.grid
        stamps = grid.stamps(self._cycle.hour(day) * grid.per_hour + np.arange(shape[1]))
        dates = np.array([local.toordinal() for local in stamps.tz_convert(grid.timezone).date])
        dates = dates.clip(first.toordinal(), last.toordinal())
        in_service = (self.first_day[rows, None] <= dates) & (dates <= self.last_day[rows, None])
        return Bounds(np.where(in_service, lower, 0), np.where(in_service, upper, 0))
