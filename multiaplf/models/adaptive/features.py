"""Features with names, so that nothing finds one by its position."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import Floats

Groups = Mapping[str, Floats]
"""Features by name. A group holds n related ones along its first axis, such as the 12 kinds of day."""


@dataclass(frozen=True)
class Features:
    """Groups stacked into the one array that a regression or the prior reads.

    >>> features = Features.stack({"level": np.ones((1, 1, 1, 1)), "kinds": np.zeros((2, 1, 1, DAY))}, 3, 1)
    >>> features.values.shape, features.widths
    ((3, 3, 24), (('level', 1), ('kinds', 2)))
    """

    values: Floats  # (F, K, H)
    rows: Mapping[str, slice]  # of each group

    @classmethod
    def stack(cls, groups: Groups, entity_count: int, days_ahead: int) -> "Features":
        """From groups that each broadcast to (n, K, days ahead, 24)."""
        values = np.empty((sum(map(len, groups.values())), entity_count, days_ahead, DAY), np.float32)
        rows, first = {}, 0
        for name, group in groups.items():
            rows[name] = slice(first, first + len(group))
            values[rows[name]] = group
            first += len(group)
        return cls(values.reshape(first, entity_count, -1), rows)

    def __getitem__(self, name: str) -> Floats:
        return self.values[self.rows[name]]

    @property
    def widths(self) -> tuple[tuple[str, int], ...]:
        """Each group's name and number of features, in order."""
        return tuple((name, rows.stop - rows.start) for name, rows in self.rows.items())
