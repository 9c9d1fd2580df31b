"""Sizes past which input is refused before it can exhaust the machine."""

from multiaplf.sources.files.reading import Reading

LIMITS = {
    "bytes": 2_000_000_000,
    "unpacked bytes": 2_000_000_000,
    "packed files": 20_000,
    "nested archives": 3,
    "columns": 50_000,
    "spreadsheet cells": 50_000_000,
    "entities": 2_000_000,
}


def check_limit(what: str, count: int, reading: Reading) -> None:
    if count > LIMITS[what]:
        raise reading.error(
            f"it is too large: it has {count:,} {what} or more, and the limit is {LIMITS[what]:,}. "
            "Check that it is the right file; if so, split it into smaller ones."
        )
