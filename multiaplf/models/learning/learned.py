"""Saving, restoring and re-ordering whatever a part of the model has learned."""

import copy
from collections.abc import Iterable, Sequence
from typing import ClassVar, Self

import numpy as np

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.models.base import LATEST_ARRIVAL, Indices, State, Waiting, latest_arrival
from multiaplf.models.learning import states
from multiaplf.models.learning.roster import former_rows, realign


class Learned:
    """Its state is its public arrays, and the state of its public `Learned` attributes.

    Their names are the keys of stored states, so renaming one needs a conversion of the older files.
    """

    shared: ClassVar[tuple[str, ...]] = ()
    """Attributes that belong to the pool. All others have a row for each entity, zero for a newcomer."""

    frozen: ClassVar[tuple[str, ...]] = ()
    """Arrays that are replaced and never changed afterwards, so that a state can hold them without a copy."""

    def _parts(self) -> dict[str, "np.ndarray | Learned"]:
        return {
            name: part
            for name, part in vars(self).items()
            if isinstance(part, np.ndarray | Learned) and not name.startswith("_")
        }

    def state(self) -> State:
        state: State = {}
        for name, part in self._parts().items():
            if isinstance(part, Learned):
                state |= states.nest({name: part.state()})
            else:
                state[name] = part if name in self.frozen else part.copy()
        return state

    def restore(self, state: State) -> None:
        for name, part in self._parts().items():
            if isinstance(part, Learned):
                part.restore(states.part(state, name))
            else:
                setattr(self, name, np.array(state[name], order="C", copy=None if name in self.frozen else True))

    def wait_longer(self, days: int) -> None:
        for part in self._parts().values():
            if isinstance(part, Learned):
                part.wait_longer(days)

    def for_entities(self, rows: Indices) -> Self:
        """A copy with these rows, where -1 is a newcomer. The pool's parts are not copied."""
        chosen = copy.copy(self)
        for name, part in self._parts().items():
            if name in self.shared:
                continue
            if isinstance(part, Learned):
                setattr(chosen, name, part.for_entities(rows))
            else:
                setattr(chosen, name, realign(part, rows, 0))
        return chosen


class Learner(Learned):
    """The top of a learned part, which knows whose its rows are and at which origin it last learned."""

    shared: ClassVar[tuple[str, ...]] = ("entities", "origin")

    def __init__(self) -> None:
        self.entities = np.array([], dtype=str)
        self.origin = np.zeros(1, np.int64)

    def aligned(self, entities: Sequence[str]) -> Self:
        """With a row for each of these entities: itself if it has just those, or else a copy."""
        present = self.entities.tolist()
        if present == list(entities):
            return self
        other = self.for_entities(former_rows(present, entities))
        other.entities = np.array(entities, dtype=str)
        return other

    def align(self, entities: Sequence[str]) -> None:
        """Forget the entities that have retired, and give newcomers blank rows."""
        if (aligned := self.aligned(entities)) is not self:
            vars(self).update(aligned._parts())

    def advance(self, origin: int) -> int:
        """Move on to that origin, and return how far it lies after the last."""
        elapsed = origin - int(self.origin[0])
        self.origin = np.array([origin], np.int64)
        return elapsed


def wait_longer(learners: Iterable[object], delay: int) -> None:
    """Have new learners wait for loads that are so many hours late. That costs time, so others don't."""
    if days := (latest_arrival(delay) - LATEST_ARRIVAL) // HOURS_PER_DAY:
        for learner in learners:
            if isinstance(learner, Waiting):
                learner.wait_longer(days)
