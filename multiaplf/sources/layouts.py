"""How a source's tables are read, worked out once and then kept.

A later file may be too short to show what the first one did, and a guess made anew could differ from the last.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from multiaplf.errors import InputError

ADOPT = "run `multiaplf adopt`"


class MisfitError(InputError):
    """A table contradicts the layout that it is being read by."""


@dataclass(eq=False)
class Layout:
    """The answers for tables with these columns, such as `{"decimal": "comma"}`."""

    columns: tuple[str, ...]
    shown: dict[str, Any] = field(default_factory=dict)  # by some table's own content
    assumed: dict[str, Any] = field(default_factory=dict)  # where none showed anything
    is_draft: bool = True  # still being worked out, so what one table shows may replace what was assumed for another
    is_revised: bool = False  # that has happened, so the tables before it must be read again
    is_in_doubt: bool = False  # the user has been asked something, so it can't be kept yet

    def get(self, key: str) -> Any:
        return self.shown.get(key, self.assumed.get(key))

    def copy(self) -> Self:
        return replace(self, shown=dict(self.shown), assumed=dict(self.assumed))


class Layouts:
    """One source's layouts: most have one, but a folder's files may differ.

    A source that has none yet infers them. So does one that is `adopting`, for each table that fits none.
    """

    def __init__(self, kept: str | None = None, *, adopting: bool = False) -> None:
        self._by_columns: dict[frozenset[str], list[Layout]] = {}
        self._used: set[Layout] = set()
        for entry in json.loads(kept or "[]"):
            self._add(Layout(tuple(entry["columns"]), entry["shown"], entry["assumed"], is_draft=False))
        self.may_infer = adopting or not self._by_columns
        self.has_inferred = False
        self.is_revised = False

    def _add(self, layout: Layout) -> None:
        self._by_columns.setdefault(frozenset(layout.columns), []).append(layout)

    def _all(self) -> list[Layout]:
        return [layout for alike in self._by_columns.values() for layout in alike]

    def with_columns(self, columns: Iterable[str]) -> list[Layout]:
        return list(self._by_columns.get(frozenset(columns), ()))

    def nearest(self, columns: Iterable[str]) -> Layout:
        return max(self._all(), key=lambda layout: len(set(columns).intersection(layout.columns)))

    def answers(self, key: str) -> list[Any]:
        return [answer for layout in self._all() if (answer := layout.get(key))]

    def keep(self, layout: Layout, read_by: Layout) -> None:
        """Take in what a table has added to `read_by`, a copy of `layout`."""
        self.has_inferred |= read_by.is_draft
        if read_by.is_in_doubt:
            return
        layout.shown, layout.assumed = read_by.shown, read_by.assumed
        self.is_revised |= read_by.is_revised
        self._used.add(layout)
        if layout not in (alike := self.with_columns(layout.columns)):
            self.is_revised |= bool(alike)  # the tables before may fit this one too
            self._add(layout)

    def forget_unused(self) -> None:
        self._by_columns = {}
        for layout in sorted(self._used, key=lambda layout: json.dumps(_entry(layout))):
            self._add(layout)

    def to_json(self) -> str | None:
        entries = [_entry(layout) for layout in self._all()]
        return json.dumps(entries, sort_keys=True) if entries else None


def _entry(layout: Layout) -> dict[str, Any]:
    return {"columns": layout.columns, "shown": layout.shown, "assumed": layout.assumed}
