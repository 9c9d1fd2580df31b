"""One forecast held against others, in the warehouse or in a backtest's tables."""

from dataclasses import dataclass
from datetime import datetime

import pandas as pd
import pyarrow as pa

from multiaplf.domain import MAIN
from multiaplf.settings import Settings
from multiaplf.store import sql
from multiaplf.store.scores import EARLIEST, LATEST
from multiaplf.store.sql import Connection

_ISSUED = "FROM cycle_forecasts WHERE origin BETWEEN $since::TIMESTAMPTZ AND $until::TIMESTAMPTZ AND cycle = $cycle"
_COSTS = pa.schema({"known": pa.int64(), "start": pa.int64(), "short": pa.float64(), "long": pa.float64()})


@dataclass(frozen=True)
class Sample:
    """The forecasts of one cycle's origins from `since` to `until`."""

    since: datetime = EARLIEST
    until: datetime = LATEST
    cycle: str = MAIN
    cost_table: pd.DataFrame | None = None  # for those that were issued without costs

    @property
    def entrants(self) -> str:
        return _ISSUED

    @property
    def parameters(self) -> dict[str, object]:
        return {"since": self.since, "until": self.until, "cycle": self.cycle}


def rivals(connection: Connection, sample: Sample) -> list[str]:
    """The forecasts that ran beside ours."""
    query = f"SELECT list(DISTINCT model) FROM ({sample.entrants}) WHERE NOT is_main"
    return sorted(sql.value(connection, query, sample.parameters) or ())


def contests(connection: Connection, settings: Settings, sample: Sample, names: list[str], by: str) -> pd.DataFrame:
    """A row for each of those rivals and each scope; `by` month or lead for each `part` too."""
    table, costs = sample.cost_table, settings.costs
    connection.register("cost_table", _COSTS.empty_table() if table is None else pa.Table.from_pandas(table, _COSTS))
    parameters = {
        "rivals": names,
        "by": by,
        "total": settings.total_name,
        "outside": [source.name for source in settings.outside_forecasts],
        "short": costs and costs.short,
        "long": costs and costs.long,
    }
    query = sql.statement("scorecard").format(entrants=sample.entrants)
    return sql.arrow(connection, query, sample.parameters | parameters).to_pandas()
