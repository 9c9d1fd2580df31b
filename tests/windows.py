"""Generated loads and weather, and the windows that a model would see of them."""

from datetime import date, timedelta

import numpy as np

from multiaplf import clock
from multiaplf.calendar import Calendars
from multiaplf.models.base import PAST, Window
from multiaplf.settings import Settings

LEVELS = np.array([0.05, 0.5, 0.95])


class World:
    """Entities with a daily and weekly shape, a response to temperature and shared noise.

    `loads`, `weather` and `delays` may be edited; `column(day)` is where that day's origin falls in them.
    """

    def __init__(self, count=3, days=60, *, first_day=date(2021, 5, 3), lead_count=24, seed=0, **settings):
        self.settings = Settings(**{"timezone": "America/New_York", "country": "US", "horizon": lead_count} | settings)
        self.first_day, self.lead_count = first_day, lead_count
        self.entities = tuple(f"e{row:03}" for row in range(count))
        self._first_step = clock.hour_number(self.settings.main.origin(first_day)) - PAST
        length = PAST + 24 * (days + 1) + lead_count
        self._calendars = Calendars(self.settings, self.entities, self._first_step, length)
        self.calendar = self._calendars.between(np.arange(count), self._first_step, self._first_step + length)

        random = np.random.default_rng(seed)
        daily = np.sin(2 * np.pi * (self.calendar.hour - 9.0) / 24)
        temperature = 18 + 5 * daily + 3 * _slow_noise(random, 1, length) + _slow_noise(random, count, length)
        noise = 0.015 * _slow_noise(random, 1, length) + 0.01 * random.normal(size=(count, length))
        shape = 1 + 0.2 * daily - 0.1 * self.calendar.day_off + 0.01 * (temperature - 18) + noise
        self.loads = shape * random.uniform(1000, 3000, (count, 1))
        self.loads[:, :PAST] = np.nan
        self.weather = {"temperature": temperature}
        self.outside = {}
        self.delays = np.zeros(count, dtype=int)

    def column(self, day):
        return clock.hour_number(self.settings.main.origin(self.first_day + timedelta(days=day))) - self._first_step

    def actual(self, day):
        return self.loads[:, self.column(day) :][:, : self.lead_count]

    def window(self, day, rows=None):
        """What is known `day` days after the loads begin. Its arrays are read-only."""
        rows = np.arange(len(self.entities)) if rows is None else np.array(rows, dtype=np.intp)
        now = self.column(day)
        start, end = now - PAST, now + self.lead_count
        late = np.arange(PAST) >= PAST - self.delays[rows, None]
        loads = np.where(late, np.nan, self.loads[rows, start:now])
        weather = {name: values[rows, start:end] for name, values in self.weather.items()}
        outside = {name: values[rows, now:end] for name, values in self.outside.items()}
        calendar = self._calendars.between(rows, self._first_step + start, self._first_step + end)
        for array in (loads, *weather.values(), *outside.values(), *vars(calendar).values()):
            array.flags.writeable = False
        names = tuple(self.entities[row] for row in rows)
        return Window(self._first_step + now, names, loads, weather, calendar, outside)

    def teach(self, model, days, rows=None):
        for day in days:
            model.learn(self.window(day, rows))
        return model

    def step(self, model, day, rows=None, levels=LEVELS):
        window = self.window(day, rows)
        model.learn(window)
        return model.forecast(window, levels)

    def error(self, forecast, day, rows=slice(None)):
        """Each entity's mean absolute error, as a share of its mean absolute load."""
        actual = self.actual(day)[rows]
        return np.nanmean(np.abs(forecast.mean - actual), axis=1) / np.nanmean(np.abs(actual), axis=1)


def _slow_noise(random, count, length):
    """Noise of unit variance that takes a day or two to forget itself."""
    memory = 0.97 ** np.arange(150)
    shocks = random.normal(size=(count, length + len(memory) - 1))
    return np.array([np.convolve(row, memory, "valid") for row in shocks]) / np.linalg.norm(memory)
