"""Which entities add up to which sums, and which lie behind another's meter."""

from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

Groups = dict[str, NDArray[np.intp]]
"""For each sum, its members' rows."""


@dataclass(frozen=True)
class Node:
    unit: str | None = None
    groups: tuple[str, ...] = ()
    parent: str | None = None


@dataclass(frozen=True)
class Hierarchy:
    """The total, the named groups and the parents. Units are never added: each unit gets a total of its own.

    >>> nodes = {"farm": Node("kW", ("rural",)), "town": Node("MW")}
    >>> Hierarchy(nodes, Node("MW"), "total").sums(["town", "farm", "port"])
    {'total (MW)': array([0, 2]), 'total (kW)': array([1]), 'rural': array([1])}

    A parent that has a meter stands for all that is below it. One that has none is a sum.

    >>> nodes = {"f1": Node(parent="sub"), "f2": Node(parent="sub"), "sub": Node(parent="zone")}
    >>> network = Hierarchy(nodes, Node(), "total")
    >>> network.sums(["f1", "f2"])
    {'total': array([0, 1]), 'sub': array([0, 1]), 'zone': array([0, 1])}
    >>> network.sums(["f1", "f2", "sub"]), network.families(["f1", "f2", "sub"])
    ({'total': array([2]), 'zone': array([2])}, {'sub': array([0, 1])})
    """

    nodes: Mapping[str, Node]
    unlisted: Node  # stands for every other entity
    total_name: str

    @cached_property
    def parents(self) -> set[str]:
        return {node.parent for node in self.nodes.values() if node.parent}

    def ancestors(self, name: str) -> Iterator[str]:
        """The nearest first."""
        while parent := self._node(name).parent:
            yield parent
            name = parent

    def sums(self, entities: Sequence[str]) -> Groups:
        """The totals, and then the groups and the parents without a meter. None counts a load twice."""
        metered = set(entities)
        has_mixed_units = len({self._node(name).unit for name in entities}) > 1
        totals: dict[str, list[int]] = {}
        groups: dict[str, list[int]] = {}
        for row, name in enumerate(entities):
            if self._is_topmost(name, metered):
                totals.setdefault(self._total_in_unit(name) if has_mixed_units else self.total_name, []).append(row)
            for group in self._groups_of(name, metered):
                groups.setdefault(group, []).append(row)
        return {name: np.array(rows) for name, rows in (*sorted(totals.items()), *sorted(groups.items()))}

    def families(self, entities: Sequence[str]) -> Groups:
        """Each metered parent with the nearest meters below it; the deepest parents first."""
        metered = set(entities)
        children: dict[str, list[int]] = {}
        for row, name in enumerate(entities):
            if parent := next((above for above in self.ancestors(name) if above in metered), None):
                children.setdefault(parent, []).append(row)
        deepest_first = sorted(children, key=lambda name: (-self.depth(name), name))
        return {name: np.array(children[name]) for name in deepest_first}

    def depth(self, name: str) -> int:
        return len(list(self.ancestors(name)))

    def sums_over(self, entities: Collection[str], metered: Container[str] = ()) -> set[str]:
        """Every name that a sum with one of these entities in it can have, beside others that are `metered`."""
        names: set[str] = set()
        for name in entities:
            names |= self._groups_of(name, metered)
            if self._is_topmost(name, metered):
                names |= {self.total_name, self._total_in_unit(name)}
        return names

    def _node(self, name: str) -> Node:
        return self.nodes.get(name, self.unlisted)

    def _is_topmost(self, name: str, metered: Container[str]) -> bool:
        return not any(above in metered for above in self.ancestors(name))

    def _groups_of(self, name: str, metered: Container[str]) -> set[str]:
        """A group that also has a meter above the entity leaves the entity out."""
        ancestors = list(self.ancestors(name))
        unmetered = list(takewhile(lambda above: above not in metered, ancestors))
        joined = {group for each in (name, *unmetered) for group in self._node(each).groups}
        covered = {group for each in ancestors[len(unmetered) :] for group in self._node(each).groups}
        return (joined - covered).union(unmetered)

    def _total_in_unit(self, name: str) -> str:
        return f"{self.total_name} ({self._node(name).unit or 'no unit'})"
