"""An array that fills as its rows become known. It is what keeps a forecast from looking ahead."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf.domain import Grid

EMPTY = -1


class Timeline:
    """`values` is (variable, entity, step), and holds in each cell the best row known so far.

    Rows are ranked by their time of issue, and then by their place in the frame; the highest rank is best. So a late
    copy of an old forecast never replaces a newer one. Here the second row is issued last, and the third arrives last:

    >>> from datetime import timedelta
    >>> rows = pd.DataFrame({"entity": "A", "start": 0, "value": [1.0, 2, 3], "issued": [5, 7, 6], "known": [5, 7, 9]})
    >>> timeline = Timeline(rows, Grid(timedelta(hours=1), "UTC"), range(1), ["A"])
    >>> for moment in (4, 5, 7, 9):
    ...     timeline.advance(moment)
    ...     print(moment, timeline.values.item())
    4 nan
    5 1.0
    7 2.0
    9 2.0
    """

    def __init__(
        self, rows: pd.DataFrame, grid: Grid, hours: range, entities: Sequence[str], variables: Sequence[str] = ()
    ) -> None:
        """With no `variables`, all rows share one layer."""
        width = len(hours) * grid.per_hour
        starts = rows["start"].to_numpy()
        entity = _positions(rows["entity"], entities)
        layer = _positions(rows["variable"], variables) if variables else np.zeros_like(entity)
        column = grid.number(starts) - hours.start * grid.per_hour
        inside = (entity >= 0) & (layer >= 0) & (column >= 0) & (column < width)
        kept = np.flatnonzero(inside & (starts == grid.floor(starts)))  # the rest are from a finer resolution

        self._rows = rows
        self._row_of_rank = kept[np.argsort(rows["issued"].to_numpy()[kept], kind="stable")]
        self._value_of_rank = self.by_rank("value")
        self.values = np.full((max(len(variables), 1), len(entities), width), np.nan)
        self.rank = np.full(self.values.shape, EMPTY)  # of the row that fills each cell

        # The next three list the rows in the order in which they arrive.
        known = self.by_rank("known")
        self._arriving_ranks = np.argsort(known, kind="stable")
        self._arriving_at = known[self._arriving_ranks]
        cells = (layer * len(entities) + entity) * width + column
        self._arriving_cells = cells[self._row_of_rank[self._arriving_ranks]]
        self.arrived = 0

    def by_rank(self, column: str) -> NDArray:
        """A column of the rows, to be indexed by `rank`."""
        return self._rows[column].to_numpy()[self._row_of_rank]

    def is_variable(self, name: str) -> NDArray[np.bool_]:
        """Whether each row is of that variable, to be indexed by `rank`. EMPTY reads false."""
        return np.append((self._rows["variable"] == name).to_numpy()[self._row_of_rank], False)

    def advance(self, moment: int) -> None:
        """Take in the rows known by then. Moments must rise."""
        new = slice(self.arrived, int(self._arriving_at.searchsorted(moment, side="right")))
        if new.stop > new.start:
            cells = self._arriving_cells[new]
            rank = self.rank.reshape(-1)
            np.maximum.at(rank, cells, self._arriving_ranks[new])
            self.values.reshape(-1)[cells] = self._value_of_rank[rank[cells]]
            self.arrived = new.stop


def _positions(column: pd.Series, names: Sequence[str]) -> NDArray[np.intp]:
    """Each cell's place among the names; -1 if it has none."""
    labels = pd.Categorical(column)
    return pd.Index(names, dtype=object).get_indexer(labels.categories.astype(object))[labels.codes]
