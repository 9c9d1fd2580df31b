"""The entities that an origin forecasts: where each pool's lie among them, and which add up to which sums."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, chain, pairwise

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Groups, Hierarchy


class Grouping:
    def __init__(self, hierarchy: Hierarchy, by_pool: Sequence[tuple[str, ...]]) -> None:
        self.by_pool = by_pool
        self.entities = tuple(chain.from_iterable(by_pool))
        self.groups = hierarchy.sums(self.entities)
        self.pools = [number for number, names in enumerate(by_pool) if names]
        self._pool_of = np.repeat(np.arange(len(by_pool)), [len(names) for names in by_pool])
        starts = np.cumsum([0, *map(len, by_pool)])
        self._groups_by_pool: list[Groups] = [{} for _ in by_pool]
        for name, rows in self.groups.items():
            numbers, firsts = np.unique(self._pool_of[rows], return_index=True)
            for number, own in zip(numbers, np.split(rows, firsts[1:]), strict=True):
                self._groups_by_pool[number][name] = own - starts[number]
        families = hierarchy.families(self.entities) if hierarchy.parents else {}
        self._of_families = self._pools_with([*families.values(), self._rows_of(families)])

    def blocks(self, names: Iterable[str]) -> list[list[int]]:
        """The pools, in blocks that can each pass through the stages alone.

        The first has all that bear on each other: metered parents, their children, and those entities or sums.
        """
        tied = set(names)
        members = [self.groups[name] for name in tied if name in self.groups]
        first = self._of_families | self._pools_with(members)
        if metered := tied.difference(self.groups):
            first |= self._pools_with([self._rows_of(metered)])
        first = first or {self.pools[0]}
        return [sorted(first), *([number] for number in self.pools if number not in first)]

    def within(self, block: Sequence[int]) -> Groups:
        """Each sum's members in those pools, as rows among theirs."""
        if len(block) == 1:
            return self._groups_by_pool[block[0]]
        found: dict[str, list[NDArray[np.intp]]] = {}
        for number, rows in zip(block, self.slices(block), strict=True):
            for name, own in self._groups_by_pool[number].items():
                found.setdefault(name, []).append(own + rows.start)
        return {name: np.concatenate(pieces) for name, pieces in found.items()}

    def slices(self, block: Sequence[int]) -> list[slice]:
        """Each of those pools' rows among theirs."""
        edges = accumulate((len(self.by_pool[number]) for number in block), initial=0)
        return [slice(start, stop) for start, stop in pairwise(edges)]

    def _rows_of(self, names: Iterable[str]) -> NDArray[np.intp]:
        wanted = set(names)
        return np.flatnonzero([name in wanted for name in self.entities])

    def _pools_with(self, rows: Iterable[NDArray[np.intp]]) -> set[int]:
        return {number for own in rows for number in np.unique(self._pool_of[own]).tolist()}
