"""The fold with all its state in memory, for backtests and Python users."""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from multiaplf.domain.adjustment import Ledger
from multiaplf.engine.issue_schedule import IssueSchedule
from multiaplf.engine.issued.tables import Outputs
from multiaplf.engine.issuing.adjusting import events_of
from multiaplf.engine.known.history import hours_read
from multiaplf.engine.known.inputs import Inputs
from multiaplf.engine.pools.pool import Pool
from multiaplf.engine.portfolio import Portfolio, chunk_days
from multiaplf.models.base import State
from multiaplf.models.learning import states
from multiaplf.models.registry import Builder, build_model
from multiaplf.settings import Settings

Progress = Callable[[int, int], None]
"""Is told how many days are done, and of how many."""


def silently(done: int, total: int) -> None:
    pass


class Engine:
    def __init__(self, settings: Settings, state: State | None = None, build: Builder = build_model) -> None:
        self._settings = settings
        self._cycle = settings.main
        self._build = build
        state = state or {}
        self.portfolio = Portfolio(settings, self._cycle, states.part(state, "portfolio"))
        self.portfolio.recall_errors(lambda number: states.part(state, f"errors{number}"))
        self._pools = [
            Pool(settings, self._cycle, states.part(state, f"pool{number}"), build)
            for number in range(int(state.get("pool_count", 0)))
        ]

    def state(self) -> State:
        pools = {f"pool{number}": pool.state() for number, pool in enumerate(self._pools)}
        errors = {f"errors{number}": own.state() for number, own in self.portfolio.errors.items()}
        return {
            "pool_count": np.array(len(pools)),
            **states.nest({"portfolio": self.portfolio.state(), **pools, **errors}),
        }

    def fold(
        self,
        inputs: Inputs,
        days: Sequence[date],
        schedule: IssueSchedule,
        progress: Progress = silently,
        ledger: Ledger = (),
    ) -> Outputs:
        """Take the main origins of consecutive days."""
        outputs = Outputs(self._settings, self._cycle)
        hierarchy = self._settings.hierarchy
        length = chunk_days(self._settings, self._cycle, inputs.loads["entity"].nunique())
        for start in range(0, len(days), length):
            chunk = days[start : start + length]
            hours = hours_read(self._cycle, chunk)
            hourly = self._cycle.grid.hourly
            visible = inputs.between(hourly.start(hours.start), hourly.start(hours.stop))
            by_pool = self.portfolio.admit(visible.first_known(), chunk)
            self._pools += [Pool(self._settings, self._cycle, build=self._build) for _ in by_pool[len(self._pools) :]]
            pools = zip(self._pools, by_pool, strict=True)
            shares = [
                pool.fold(names, visible, chunk, schedule, events_of(ledger, hierarchy, names)) for pool, names in pools
            ]
            self.portfolio.outside_sums.show(visible, chunk, self.portfolio.roster)
            for day, *of_day in zip(chunk, *shares, strict=True):
                outputs.add(day, of_day, self.portfolio.combine(day, of_day, ledger, issued=schedule.issues(day)))
            progress(start + len(chunk), len(days))
        return outputs
