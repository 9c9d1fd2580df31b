"""The queue of forecasts, for records that are in units of each entity's size at the time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from multiaplf.models.base import Floats, Mask
from multiaplf.models.learning.pending import Pending


class ScaledQueue(Pending):
    """Its leads and ages are local hours, so a clock change shifts each entity's by its own zone's amount."""

    def __init__(self, lead_count: int, record_size: int) -> None:
        super().__init__(lead_count, record_size, np.float32)
        self.size = np.zeros(self.age.shape)
        self.doubt = np.zeros(self.age.shape)

    def put_scaled(self, records: Floats, size: Floats, trust: Floats, wanted: Mask) -> None:
        """Queue the records (K, H, R) of the `wanted` entities (K,)."""
        self.put(records, wanted[:, None])
        self.size[:, self.newest[0]] = size
        self.doubt[:, self.newest[0]] = 1 - trust

    def batches(
        self, loads: Floats, size: Floats, elapsed: NDArray[np.int64]
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Settled records, one for each entity and lead at a time: the records, their loads, and their weights."""
        # A forecast from before the entity's size doubled says nothing about those to come.
        self.open &= (size[:, None] < 2 * self.size)[..., None]
        found = self.settle(loads, elapsed)
        entities = np.arange(len(loads))[:, None]
        leads = np.arange(self.open.shape[2])
        while found.arrived.any():
            ready = found.arrived.any(axis=1)
            slots = found.arrived.argmax(axis=1)
            cells = entities, slots, leads
            found.arrived[cells] = False
            scaled = np.divide(found.loads[cells], self.size[entities, slots], out=np.zeros(ready.shape), where=ready)
            weight = ready * (1 - self.doubt[entities, slots])
            yield self.records[cells], scaled.clip(-1e3, 1e3).astype(np.float32), weight.astype(np.float32)
