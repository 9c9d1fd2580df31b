"""Stored inputs read back in the engine's terms, each row with the moment at which it counts as known."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from multiaplf.domain import ALWAYS, LOAD, Role
from multiaplf.domain.variable import MARK
from multiaplf.settings import Settings
from multiaplf.store import sql
from multiaplf.store.inputs import aliases
from multiaplf.store.sql import Connection, Row

Subject = Role | Literal["rulings"]

DATED_ROWS = pa.schema(
    {
        "entity": pa.int32(),  # its number among the names asked for
        "variable": pa.string(),
        "start": pa.int64(),
        "value": pa.float64(),
        "issued": pa.int64(),
        "known": pa.int64(),
        "rank": pa.int32(),
    }
)
_ROWS_AT_ONCE = 500_000
_WANTED = pa.schema(
    {"entity": pa.string(), "pool": pa.int32(), "number": pa.int32(), "wait": pa.int64(), "is_own": pa.int32()}
)


@dataclass(frozen=True)
class Cutoff:
    """How much of the warehouse a job may see."""

    last_pull_id: int
    last_ruling_id: int
    relearns: Sequence[Row]
    last_run_id: int | None = None  # of the snapshots to start from

    @classmethod
    def now(cls, connection: Connection, first_issued: datetime | None) -> Self:
        """Everything stored; but a relearn backdates corrections only for origins after it, lest they look ahead."""
        query = "SELECT *, epoch_us(since) AS start FROM relearns WHERE coalesce(origin <= ?, true)"
        return cls(
            sql.last_id(connection, "pulls", "pull_id"),
            sql.last_id(connection, "rulings", "ruling_id"),
            sql.records(connection, query, [first_issued]),
        )

    @classmethod
    def of_run(cls, connection: Connection, run_id: int, origin: datetime) -> Self:
        """What an earlier run saw when it issued that origin."""
        query = "SELECT last_pull_id, last_ruling_id, created_at FROM runs WHERE run_id = ?"
        [run] = sql.records(connection, query, [run_id])
        relearns = [row for row in cls.now(connection, origin).relearns if row["made_at"] <= run["created_at"]]
        return cls(run["last_pull_id"], run["last_ruling_id"], relearns, run_id - 1)

    def sees_run(self, run_id: int) -> bool:
        return self.last_run_id is None or run_id <= self.last_run_id

    def relearned(self, id_column: str) -> str:
        """SQL that is true for the rows that a relearn backdated."""
        conditions = (
            f"(epoch_us(timestamp) >= {row['start']:d} AND {id_column} <= {row[f'last_{id_column}']:d})"
            for row in self.relearns
        )
        return " OR ".join(conditions) or "false"


class AsOfReader:
    """Reads one span of hours, for the engine's `Inputs`."""

    def __init__(self, connection: Connection, settings: Settings, hours: range, cutoff: Cutoff) -> None:
        self._connection = connection
        self._settings = settings
        self._cutoff = cutoff
        since, until = settings.grid.hourly.stamps(np.array([hours.start, hours.stop]))
        self._span = {"since": since, "until": until, "always": ALWAYS}
        self._aliases = aliases.as_of(connection, settings, cutoff.last_pull_id)

    def first_known(self, entities: Sequence[str]) -> dict[str, int]:
        """Of each entity's loads."""
        if not entities:
            return {}
        loads, parameters = self._prepared(Role.LOAD, [entities])
        query = f"SELECT entity, min(known) AS known FROM ({loads}) GROUP BY entity"
        return {entities[row["entity"]]: row["known"] for row in sql.records(self._connection, query, parameters)}

    def variables(self, role: Role, entities: Sequence[str]) -> pd.DataFrame:
        names = list(dict.fromkeys(entities))
        return as_frame(sql.arrow(self._connection, *self._prepared(role, [names])).drop_columns("pool"), names)

    def by_pool(self, subject: Subject, pools: Sequence[Sequence[str]]) -> pa.RecordBatchReader:
        """`DATED_ROWS` beside their `pool`, a batch at a time."""
        query, parameters = self._prepared(subject, pools)
        return self._connection.sql(query, params=parameters).to_arrow_reader(_ROWS_AT_ONCE)

    def _prepared(self, subject: Subject, pools: Sequence[Sequence[str]]) -> tuple[str, dict[str, Any]]:
        """The query for those pools' rows, and its parameters."""
        self._connection.register("wanted", self._wanted(pools))
        if subject == "rulings":
            query = sql.statement("read_rulings").format(relearned=self._cutoff.relearned("ruling_id"))
            return query, self._span | {"last_id": self._cutoff.last_ruling_id}
        relearned = self._cutoff.relearned("pull_id")
        parameters = self._span | {"last_id": self._cutoff.last_pull_id}
        if subject is Role.LOAD:
            coarsest = sql.value(self._connection, "SELECT max(minutes) FROM pulls WHERE target = 'loads'") or 0
            was_coarser = coarsest > self._settings.grid.minutes
            query = sql.statement("read_loads").format(relearned=relearned, was_coarser=was_coarser)
            return query, parameters | {"minutes": self._settings.grid.minutes}
        marks = self._vendor_marks() if subject is Role.WEATHER else {}
        parameters |= {"pull_ids": list(marks), "marks": list(marks.values())}
        return sql.statement("read_variables").format(table=subject, relearned=relearned), parameters

    def _vendor_marks(self) -> dict[int, str]:
        """By pull, for the vendors in the settings; none while there has only ever been one."""
        last_id = self._cutoff.last_pull_id
        listed = set(self._settings.vendors)
        pulls = sql.records(self._connection, "FROM pull_vendors(?)", [last_id])
        if len({pull["vendor"] for pull in pulls}) < 2:
            return {}
        return {pull["pull_id"]: MARK + pull["vendor"] for pull in pulls if pull["vendor"] in listed}

    def _wanted(self, pools: Sequence[Sequence[str]]) -> pa.Table:
        """A row for each name and alias in each pool, with the name's number there."""
        places = [(name, pool, number) for pool, names in enumerate(pools) for number, name in enumerate(names)]
        own = pd.DataFrame(places, columns=["name", "pool", "number"]).astype({"name": "str"})
        delays = [self._settings.delay(name) for name in own["name"]]
        own["wait"] = LOAD.known_at(self._settings.grid, 0, delays=delays)
        others = own.merge(pd.DataFrame(self._aliases.items(), columns=["entity", "name"], dtype="str"))
        wanted = pd.concat([own.assign(entity=own["name"], is_own=1), others.assign(is_own=0)])
        return pa.Table.from_pandas(wanted, _WANTED, preserve_index=False)


def as_frame(table: pa.Table, names: Sequence[str]) -> pd.DataFrame:
    """In the order stored, so that of two rows for one step the later wins."""
    rows = table.sort_by("rank").drop_columns("rank").to_pandas(strings_to_categorical=True)
    rows["entity"] = pd.Categorical.from_codes(rows["entity"], pd.Index(names, dtype="str"))
    return rows
