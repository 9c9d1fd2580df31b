"""The fold with all its state in memory, for backtests and Python users."""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from multiaplf.engine.inputs import Inputs
from multiaplf.engine.issuing import Issuing
from multiaplf.engine.pool import Pool, steps_read
from multiaplf.engine.portfolio import Portfolio, stretch_days
from multiaplf.engine.tables import Outputs
from multiaplf.models import states
from multiaplf.models.base import State
from multiaplf.models.registry import Builder, build_model
from multiaplf.settings import Settings


class Engine:
    def __init__(self, settings: Settings, state: State | None = None, build: Builder = build_model) -> None:
        self._settings, self._build = settings, build
        self.portfolio = Portfolio(settings, state and states.part(state, "portfolio"))
        count = int(state["pool_count"]) if state else 0
        self._pools = [Pool(settings, state and states.part(state, f"pool{n}"), build) for n in range(count)]

    def state(self) -> State:
        pools = {f"pool{number}": pool.state() for number, pool in enumerate(self._pools)}
        return {"pool_count": np.array(len(pools)), **states.nest({"portfolio": self.portfolio.state(), **pools})}

    def fold(
        self,
        inputs: Inputs,
        days: Sequence[date],
        issuing: Issuing,
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> Outputs:
        """Step through consecutive days."""
        outputs = Outputs(self._settings)
        length = stretch_days(self._settings, inputs.loads["entity"].nunique())
        for start in range(0, len(days), length):
            stretch = days[start : start + length]
            steps = steps_read(self._settings, stretch)
            visible = inputs.between(steps.start, steps.stop)
            members = self.portfolio.admit(visible.first_known(), stretch)
            self._pools += [Pool(self._settings, build=self._build) for _ in members[len(self._pools) :]]
            pools = zip(self._pools, members, strict=True)
            shares = [pool.fold(names, visible, stretch, issuing) for pool, names in pools]
            outputs.add(self.portfolio, stretch, shares, [issuing.issues(day) for day in stretch])
            progress(start + len(stretch), len(days))
        return outputs
