"""Stored inputs read back in the engine's terms, each row with the moment at which it counts as known."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from multiaplf.domain import ALWAYS, LOAD, Role
from multiaplf.settings import Settings
from multiaplf.store import aliases, sql
from multiaplf.store.sql import Connection


@dataclass(frozen=True)
class Cutoff:
    """How much of the warehouse a job may see."""

    last_pull_id: int
    last_ruling_id: int
    relearns: Sequence[dict[str, Any]]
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
        self._connection, self._settings, self._cutoff = connection, settings, cutoff
        since, until = settings.grid.hourly.stamps(np.array([hours.start, hours.stop]))
        self._span = {"since": since, "until": until, "last_id": cutoff.last_pull_id}
        self._load_span = self._span | {"minutes": settings.grid.minutes}
        self._aliases = aliases.as_of(connection, settings, cutoff.last_pull_id)

    def first_known(self, entities: Sequence[str]) -> dict[str, int]:
        query = f"SELECT entity, min(known) AS known FROM ({self._loads_query()}) GROUP BY entity"
        return {
            entities[row["entity"]]: row["known"] for row in self._run(query, entities, self._load_span).to_pylist()
        }

    def loads(self, entities: Sequence[str]) -> pd.DataFrame:
        rows = _frame(self._run(self._loads_query(), entities, self._load_span), entities)
        kinds = np.select([rows.pop("partial"), rows.pop("minutes") > self._settings.grid.minutes], [1, 2])
        return rows.assign(variable=pd.Categorical.from_codes(kinds, ["load", "partial", "coarse"]), issued=ALWAYS)

    def variables(self, role: Role, entities: Sequence[str]) -> pd.DataFrame:
        query = sql.statement("read_variables").format(table=role, relearned=self._cutoff.relearned("pull_id"))
        names = list(dict.fromkeys(entities))
        return _frame(self._run(query, names, self._span | {"always": ALWAYS}), names)

    def rulings(self, entities: Sequence[str]) -> pd.DataFrame:
        query = sql.statement("read_rulings").format(relearned=self._cutoff.relearned("ruling_id"))
        parameters = self._span | {"always": ALWAYS, "last_id": self._cutoff.last_ruling_id}
        return _frame(self._run(query, entities, parameters), entities).assign(variable="ruling", issued=ALWAYS)

    def _loads_query(self) -> str:
        return sql.statement("read_loads").format(relearned=self._cutoff.relearned("pull_id"))

    def _run(self, query: str, entities: Sequence[str], parameters: dict[str, Any]) -> pa.Table:
        numbers = {name: number for number, name in enumerate(entities)}
        others = {alias: numbers[name] for alias, name in self._aliases.items() if name in numbers}
        number = np.array([*range(len(entities)), *others.values()], dtype=np.int32)
        wait = LOAD.known_at(self._settings.grid, 0, delays=[self._settings.delay(name) for name in entities])
        wanted = {
            "entity": pa.array([*entities, *others], pa.string()),
            "number": number,
            "wait": pa.array(wait[number], pa.int64()),
            "is_own": (np.arange(len(number)) < len(entities)).astype(np.int32),
        }
        self._connection.register("wanted", pa.table(wanted))
        return sql.arrow(self._connection, query, parameters)


def _frame(table: pa.Table, entities: Sequence[str]) -> pd.DataFrame:
    """In the order stored, so that of two rows for one step the later wins."""
    rows = table.sort_by("rank").drop_columns("rank").to_pandas(strings_to_categorical=True)
    rows["entity"] = pd.Categorical.from_codes(rows["entity"], pd.Index(entities, dtype="str"))
    return rows
