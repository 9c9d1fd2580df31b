"""What a pool keeps for the sake of sums and scenarios. It is learned after the stages that span pools."""

from collections.abc import Container, Mapping

import numpy as np

from multiaplf.domain import Cycle
from multiaplf.engine.stages import Draft
from multiaplf.models.base import Floats, State
from multiaplf.models.bounds import Bounds
from multiaplf.models.learning import states
from multiaplf.models.learning.learned import wait_longer
from multiaplf.models.sums.joint import JointErrors
from multiaplf.settings import Settings


class PoolErrors:
    def __init__(self, settings: Settings, cycle: Cycle, state: State | None = None) -> None:
        self.joints = {name: JointErrors(cycle.steps_ahead, cycle.grid.per_hour) for name in settings.models}
        self.bounds: Bounds | None = None  # of the latest origin's published forecast
        wait_longer(self.joints.values(), settings.longest_delay)
        if state:
            states.restore(self._learners(), state)
            if bounds := states.part(state, "bounds"):
                self.bounds = Bounds(**bounds)

    def _learners(self) -> dict[str, JointErrors]:
        return {f"{states.model_key(name)}/joint": joint for name, joint in self.joints.items()}

    def state(self) -> State:
        bounds = states.nest({"bounds": vars(self.bounds)}) if self.bounds else {}
        return states.save(self._learners()) | bounds

    def learn(self, origin: int, entities: tuple[str, ...], recent: Floats, drafts: Mapping[str, Draft]) -> None:
        for name, joint in self.joints.items():
            joint.learn(origin, entities, recent, drafts[name].forecast)

    def take_from(self, everyone: "PoolErrors", members: Container[str]) -> None:
        """Release 0.1.0 kept all entities' errors in one, with the portfolio."""
        for name, joint in everyone.joints.items():
            if joint.entities:
                self.joints[name] = joint.only(members)
                is_member = np.array([entity in members for entity in joint.entities])
                self.bounds = everyone.bounds.rows(is_member) if everyone.bounds else None
