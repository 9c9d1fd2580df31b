"""Forecasts and their inputs, kept until their loads are known."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import STEPS_PER_DAY as DAY
from multiaplf.models.adaptive.grid import NOW
from multiaplf.models.adaptive.learned import Learned
from multiaplf.models.base import LATEST_ARRIVAL, Floats, State


class Waiting(Learned):
    """A ring of slots, one for each recent origin, with a record for each entity and lead."""

    shared = ("newest",)

    def __init__(self, lead_count: int, record_size: int) -> None:
        slots = (lead_count + LATEST_ARRIVAL) // DAY
        self.newest = np.zeros(1, np.int64)
        self.records = np.zeros((0, slots, lead_count, record_size), np.float32)
        self.open = np.zeros((0, slots, lead_count), bool)
        self.age = np.zeros((0, slots), np.int64)  # local hours since the slot's origin
        self.size = np.zeros((0, slots))

    def put(self, records: Floats, size: Floats, wanted: NDArray[np.bool_]) -> None:
        """Queue the records (K, H, R) of the `wanted` entities, in place of the oldest."""
        self.newest = (self.newest + 1) % self.age.shape[1]
        slot = self.newest[0]
        self.records[:, slot], self.open[:, slot] = records, wanted[:, None]
        self.age[:, slot], self.size[:, slot] = 0, size

    def take(self, loads: Floats, size: Floats, elapsed: NDArray[np.intp]) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Batches of records whose loads are now known: records, loads in units of the size then, and 1 where real."""
        self.age += elapsed[:, None]
        # A forecast from before the entity's size doubled says nothing about those to come.
        self.open &= (size[:, None] < 2 * self.size)[..., None]
        entities, leads = np.arange(len(loads))[:, None], np.arange(self.open.shape[2])
        columns = (NOW - self.age)[..., None] + leads
        actual = loads.take(NOW * entities[..., None] + columns, mode="clip")
        arrived = self.open & (columns >= 0) & (columns < NOW) & np.isfinite(actual)
        while (ready := arrived.any(axis=1)).any():
            slots = arrived.argmax(axis=1)
            cells = entities, slots, leads
            scaled = np.divide(actual[cells], self.size[entities, slots], out=np.zeros(ready.shape), where=ready)
            self.open[cells] &= ~ready
            arrived[cells] = False
            yield self.records[cells], np.clip(scaled, -1e3, 1e3).astype(np.float32), np.asarray(ready, np.float32)

    def state(self) -> State:
        """Only the records still waiting, which is one slot's worth when loads are punctual."""
        return super().state() | {"records": self.records[self.open]}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.records = np.zeros((*self.open.shape, state["records"].shape[-1]), np.float32)
        self.records[self.open] = state["records"]
