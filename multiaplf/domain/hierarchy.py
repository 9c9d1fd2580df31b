"""Which entities add up to which sums."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Groups = dict[str, NDArray[np.intp]]
"""For each sum, its members' rows."""


@dataclass(frozen=True)
class Node:
    unit: str | None = None
    groups: tuple[str, ...] = ()


@dataclass(frozen=True)
class Hierarchy:
    """The total and the named groups. Units are never added: entities in several units get a total for each.

    >>> nodes = {"farm": Node("kW", ("rural",)), "town": Node("MW")}
    >>> Hierarchy(nodes, Node("MW"), "total").sums(["town", "farm", "port"])
    {'total (MW)': array([0, 2]), 'total (kW)': array([1]), 'rural': array([1])}
    """

    nodes: Mapping[str, Node]
    unlisted: Node  # stands for every other entity
    total_name: str

    def sums(self, entities: Sequence[str]) -> Groups:
        """The totals, and then the groups."""
        nodes = [self.nodes.get(name, self.unlisted) for name in entities]
        has_mixed_units = len({node.unit for node in nodes}) > 1
        totals: dict[str, list[int]] = {}
        groups: dict[str, list[int]] = {}
        for row, node in enumerate(nodes):
            totals.setdefault(self._total_in_unit(node) if has_mixed_units else self.total_name, []).append(row)
            for group in set(node.groups):
                groups.setdefault(group, []).append(row)
        return {name: np.array(rows) for name, rows in (*sorted(totals.items()), *sorted(groups.items()))}

    def sums_over(self, entities: Collection[str]) -> set[str]:
        """Every name that a sum with one of these entities in it can have."""
        nodes = [self.nodes.get(name, self.unlisted) for name in entities]
        return {name for node in nodes for name in (*node.groups, self.total_name, self._total_in_unit(node))}

    def _total_in_unit(self, node: Node) -> str:
        return f"{self.total_name} ({node.unit or 'no unit'})"
