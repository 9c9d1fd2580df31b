"""What a desk knows, or decides, that the model cannot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain.variable import ALWAYS

NEVER = np.iinfo(np.int64).max

Operation = Literal["add", "scale", "set", "transfer"]
_VERBS = {"add": "adds", "scale": "scales by", "set": "sets it to", "transfer": "moves a share of"}


@dataclass(frozen=True)
class Adjustment:
    """An event is taken off the loads and put on the forecast. An override changes only what is published.

    The times are moments.
    """

    entity: str
    start: int
    end: int  # just after its last step; NEVER if it goes on
    operation: Operation
    amount: float
    is_override: bool = False
    known: int = ALWAYS
    withdrawn: int = NEVER
    onto: str | None = None  # in a transfer, the entity that takes the share in `amount`

    def __str__(self) -> str:
        onto = f" onto '{self.onto}'" if self.onto else ""
        return f"an {'override' if self.is_override else 'event'} that {_VERBS[self.operation]} {self.amount:g}{onto}"

    def stands_at(self, origin: int) -> bool:
        return self.known <= origin < self.withdrawn

    def steps(self, starts: NDArray[np.int64]) -> slice | None:
        """Where it lies among the steps that have those rising starts."""
        first, last = starts.searchsorted([self.start, self.end]).tolist()
        return slice(first, last) if last > first else None


Ledger = Sequence[Adjustment]
"""In the order entered."""
