"""The one queue in which forecasts wait for their loads."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.models.base import LATEST_ARRIVAL, Floats, Indices, Mask, State
from multiaplf.models.learning.learned import Learned


@dataclass(frozen=True)
class Arrivals:
    """The loads that waiting records were about. Both arrays are (K, slots, H)."""

    loads: Floats  # meaningless where `arrived` is false
    arrived: Mask

    def any_by_slot(self) -> Mask:
        return np.logical_or.reduce(self.arrived, axis=(0, 2))

    def among(self, slots: Indices) -> Indices:
        """Those of the slots in which anything has arrived, in the same order."""
        return slots[self.any_by_slot()[slots]]


class Pending(Learned):
    """Whatever a learner must keep about a forecast until it can be compared with the load.

    It is a ring of slots, one for each recent origin, with a record of R numbers for each entity and lead. At each
    origin, `settle` and then `put`. A record is settled once, whatever a revision says later, and is given up when
    its load is more than LATEST_ARRIVAL hours overdue.

    One entity, two leads, and a forecast of 10 and 20. A day later only the first load has come:

    >>> queue = Pending(lead_count=2, record_size=1).for_entities(np.array([-1]))
    >>> queue.put(np.array([[[10.0], [20.0]]]))
    >>> yesterday = np.array([[11.0, *[np.nan] * 23]])
    >>> found = queue.settle(yesterday, elapsed=24)
    >>> (found.loads - queue.records[..., 0])[found.arrived]
    array([1.])
    >>> int(queue.open.sum())
    1
    """

    shared = ("newest",)

    def __init__(self, lead_count: int, record_size: int, dtype: DTypeLike = float, leads_per_hour: int = 1) -> None:
        days_ahead = math.ceil(lead_count / (leads_per_hour * HOURS_PER_DAY))
        slots = days_ahead + LATEST_ARRIVAL // HOURS_PER_DAY
        self.newest = np.zeros(1, np.int64)  # the slot last filled
        self.records = np.zeros((0, slots, lead_count, record_size), dtype)
        self.open = np.zeros((0, slots, lead_count), bool)
        self.age = np.zeros((0, slots), np.int64)  # leads elapsed since the slot's origin

    def wait_longer(self, days: int) -> None:
        """A slot more for each."""
        for name, array in self._parts().items():
            if isinstance(array, np.ndarray) and name not in self.shared:
                setattr(self, name, np.zeros((0, array.shape[1] + days, *array.shape[2:]), array.dtype))

    @property
    def oldest_first(self) -> Indices:
        """The slots, in the order in which they were filled."""
        slots = self.age.shape[1]
        return (self.newest[0] + 1 + np.arange(slots)) % slots

    def put(self, records: Floats, wanted: Mask | None = None) -> None:
        """Queue records (K, H, R) in place of the oldest: those `wanted` (K, H), by default all that are finite."""
        slot = (int(self.newest[0]) + 1) % self.age.shape[1]
        self.newest = np.array([slot], np.int64)
        self.records[:, slot] = records
        self.open[:, slot] = np.isfinite(records).all(axis=-1) if wanted is None else wanted
        self.age[:, slot] = 0

    def settle(self, loads: Floats, elapsed: int | NDArray[np.int64]) -> Arrivals:
        """Close the records whose loads have come.

        `loads` (K, any) end at the origin, which is `elapsed` leads after the last one, for all entities or for each.
        """
        count, width = loads.shape
        self.age += np.asarray(elapsed).reshape(-1, 1)
        if not self.open.any():
            return Arrivals(np.zeros(self.open.shape), self.open.copy())
        columns = (width - self.age)[..., None] + np.arange(self.open.shape[2])
        actual = loads.take(width * np.arange(count)[:, None, None] + columns, mode="clip")
        arrived = self.open & (columns >= 0) & (columns < width) & np.isfinite(actual)
        self.open ^= arrived
        return Arrivals(actual, arrived)

    def state(self) -> State:
        """Only the records still waiting, which is one slot's worth when loads are punctual."""
        return super().state() | {"records": self.records[self.open]}

    def restore(self, state: State) -> None:
        super().restore(state)
        waiting = state["records"]
        self.records = np.zeros((*self.open.shape, waiting.shape[-1]), waiting.dtype)
        self.records[self.open] = waiting
