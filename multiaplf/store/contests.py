"""One forecast held against others, in the warehouse or in a backtest's tables."""

from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from multiaplf.domain import MAIN
from multiaplf.store import sql
from multiaplf.store.scores import EARLIEST, LATEST
from multiaplf.store.sql import Connection

_ISSUED = "FROM cycle_forecasts WHERE origin BETWEEN $since::TIMESTAMPTZ AND $until::TIMESTAMPTZ AND cycle = $cycle"


@dataclass(frozen=True)
class Sample:
    """The forecasts of one cycle's origins from `since` to `until`."""

    since: datetime = EARLIEST
    until: datetime = LATEST
    cycle: str = MAIN

    @property
    def entrants(self) -> str:
        return _ISSUED

    @property
    def parameters(self) -> dict[str, object]:
        return dict(vars(self))


def rivals(connection: Connection, sample: Sample) -> list[str]:
    """The forecasts that ran beside ours."""
    query = f"SELECT list(DISTINCT model) FROM ({sample.entrants}) WHERE NOT is_main"
    return sorted(sql.value(connection, query, sample.parameters) or ())


def contests(connection: Connection, sample: Sample, names: list[str], by: str, total_name: str) -> pd.DataFrame:
    """A row for each of those rivals and each scope; `by` month or lead for each `part` too."""
    query = sql.statement("scorecard").format(entrants=sample.entrants)
    return sql.arrow(
        connection, query, sample.parameters | {"rivals": names, "by": by, "total": total_name}
    ).to_pandas()
