"""One forecast held against others, in the warehouse or in a backtest's tables."""

from dataclasses import dataclass
from datetime import datetime

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from multiaplf.domain import MAIN
from multiaplf.settings import Settings
from multiaplf.store import sql
from multiaplf.store.results.scores import EARLIEST, LATEST
from multiaplf.store.sql import Connection

ISSUED = "issued"
"""What a trial calls the forecasts that it is held against."""

_OF_CYCLE = "FROM cycle_forecasts WHERE origin BETWEEN $since::TIMESTAMPTZ AND $until::TIMESTAMPTZ AND cycle = $cycle"
_COSTS = pa.schema({"known": pa.int64(), "start": pa.int64(), "short": pa.float64(), "long": pa.float64()})


@dataclass(frozen=True)
class Sample:
    """The forecasts of one cycle's origins from `since` to `until`."""

    since: datetime = EARLIEST
    until: datetime = LATEST
    cycle: str = MAIN
    cost_table: pd.DataFrame | None = None  # for those that were issued without costs

    @property
    def parameters(self) -> dict[str, object]:
        return {"since": self.since, "until": self.until, "cycle": self.cycle}

    def entrants(self, connection: Connection) -> tuple[str, dict[str, object]]:
        """A query of their rows, and its parameters."""
        return _OF_CYCLE, self.parameters

    def rivals(self, connection: Connection) -> list[str]:
        """The forecasts that ran beside ours."""
        entrants, parameters = self.entrants(connection)
        query = f"SELECT list(DISTINCT model) FROM ({entrants}) WHERE NOT is_main"
        return sql.value(connection, query, parameters) or []


@dataclass(frozen=True, kw_only=True)
class TrialSample(Sample):
    """A trial's forecasts, beside those that were published."""

    settings: Settings
    forecasts: ds.Dataset
    members: ds.Dataset

    def entrants(self, connection: Connection) -> tuple[str, dict[str, object]]:
        connection.register("trial_forecasts", self.forecasts)
        connection.register("trial_members", self.members)
        settings = self.settings
        own = {"levels": list(settings.quantiles), "timezone": settings.timezone, "minutes": settings.grid.minutes}
        return sql.statement("trial_entrants"), self.parameters | own

    def rivals(self, connection: Connection) -> list[str]:
        return [ISSUED]


def contests(connection: Connection, settings: Settings, sample: Sample, names: list[str], by: str) -> pd.DataFrame:
    """A row for each of those rivals and each scope; `by` month or lead for each `part` too."""
    table = sample.cost_table
    costs = settings.costs
    connection.register("cost_table", _COSTS.empty_table() if table is None else pa.Table.from_pandas(table, _COSTS))
    entrants, parameters = sample.entrants(connection)
    parameters |= {
        "rivals": names,
        "by": by,
        "total": settings.total_name,
        "outside": [source.name for source in settings.outside_forecasts],
        "short": costs.short if costs else None,
        "long": costs.long if costs else None,
    }
    return sql.arrow(connection, sql.statement("scorecard").format(entrants=entrants), parameters).to_pandas()


def vendor_scores(connection: Connection, sample: Sample, vendors: list[str]) -> pd.DataFrame:
    """A row for each variable and each of those vendors of weather, the best first."""
    return sql.arrow(connection, sql.statement("vendor_scores"), sample.parameters | {"vendors": vendors}).to_pandas()


def limit_warnings(connection: Connection, sample: Sample) -> pd.DataFrame:
    return sql.arrow(connection, sql.statement("limit_warnings"), sample.parameters).to_pandas()
