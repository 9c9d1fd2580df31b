"""What a restore must not take back: people's entries, and the memory of what has left the workspace.

The connection is to the restored journal, with the one that it replaces attached as `journal`.
"""

from dataclasses import dataclass

from multiaplf.store import sql
from multiaplf.store.sql import Connection


@dataclass(frozen=True)
class Carried:
    entries: int  # adjustments and withdrawals
    rulings: int
    receipts: int


def is_same_workspace(connection: Connection) -> bool:
    """Their first pulls tell. A backup from before any pull is taken to be its own."""
    query = "SELECT coalesce(min(pulled_at) = (SELECT min(pulled_at) FROM journal.pulls), true) FROM pulls"
    return bool(sql.value(connection, query))


def carry_over(connection: Connection) -> Carried:
    def counts() -> list[int]:
        query = "SELECT count(DISTINCT made_at) FROM {}"
        return [sql.value(connection, query.format(table)) for table in ("ledger", "rulings", "deliveries")]

    before = counts()
    connection.execute(sql.statement("carry_over"))
    return Carried(*(now - was for was, now in zip(before, counts(), strict=True)))


def note_blind_restore(connection: Connection) -> None:
    sql.insert(connection, "blind_restores", last_run_id=sql.last_id(connection, "runs", "run_id"))
