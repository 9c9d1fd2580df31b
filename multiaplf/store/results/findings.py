"""The findings of each run."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date

import pyarrow as pa

from multiaplf.domain.finding import Command, Finding, Kind
from multiaplf.store import sql
from multiaplf.store.sql import Connection


def add(connection: Connection, run_id: int, findings: Sequence[Finding]) -> None:
    rows = [
        {
            "kind": finding.kind.value,
            "text": finding.text,
            "entities": finding.entities,
            "first_step": finding.span[0] if finding.span else None,
            "last_step": finding.span[1] if finding.span else None,
            "evidence": json.dumps(finding.evidence),
            "remedies": [asdict(remedy) for remedy in finding.remedies],
        }
        for finding in findings
    ]
    if rows:
        sql.append(connection, "findings", pa.Table.from_pylist(rows), run_id=run_id)


def of_run(connection: Connection, run_id: int) -> list[Finding]:
    return [
        Finding(
            Kind(row["kind"]),
            row["text"],
            tuple(row["entities"]),
            (row["first_step"], row["last_step"]) if row["first_step"] else None,
            json.loads(row["evidence"]),
            tuple(Command(remedy["label"], tuple(remedy["words"])) for remedy in row["remedies"]),
        )
        for row in sql.records(connection, "FROM findings WHERE run_id = ? ORDER BY rowid", [run_id])
    ]


def joined_on(connection: Connection, day: date) -> list[str]:
    query = "SELECT flatten(list(entities)) FROM findings WHERE kind = ? AND (evidence ->> 'day') = ?"
    return sorted(set(sql.value(connection, query, [Kind.JOINED.value, str(day)]) or ()))
