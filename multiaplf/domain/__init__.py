"""The axes of a forecast as small values: its resolution, its time of issue, its inputs and its sums."""

from multiaplf.domain.cycle import MAIN, Cycle, WholeDays
from multiaplf.domain.grid import RESOLUTIONS, Grid
from multiaplf.domain.hierarchy import Groups, Hierarchy, Node
from multiaplf.domain.variable import ALWAYS, LOAD, Role, Variable

__all__ = [
    "ALWAYS",
    "LOAD",
    "MAIN",
    "RESOLUTIONS",
    "Cycle",
    "Grid",
    "Groups",
    "Hierarchy",
    "Node",
    "Role",
    "Variable",
    "WholeDays",
]
