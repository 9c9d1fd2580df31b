"""Scratch files, for what a large portfolio's job can't hold in memory. Only the job and its workers write them."""

import pickle
from collections.abc import Iterator, MutableMapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

Item = TypeVar("Item")

_IN_MEMORY = 8  # items, of a few MB each


def put(path: Path, item: object) -> None:
    with path.open("wb") as stream:
        pickle.dump(item, stream, pickle.HIGHEST_PROTOCOL)


def get(path: Path) -> Any:
    with path.open("rb") as stream:
        return pickle.load(stream)


class Shelf(MutableMapping[int, Item]):
    """Items numbered from 0, of which only the first few stay in memory. One that is changed must be put back."""

    def __init__(self, folder: Path) -> None:
        self._stem = folder / uuid4().hex
        self._items: dict[int, Item | Path] = {}

    def __setitem__(self, number: int, item: Item) -> None:
        if number < _IN_MEMORY:
            self._items[number] = item
        else:
            self._items[number] = path = self._stem.with_suffix(f".{number}")
            put(path, item)

    def __getitem__(self, number: int) -> Item:
        item = self._items[number]
        return get(item) if isinstance(item, Path) else item

    def __delitem__(self, number: int) -> None:
        if isinstance(item := self._items.pop(number), Path):
            item.unlink()

    def __iter__(self) -> Iterator[int]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)


class Files(Sequence[Item]):
    """Items that were `put` there, each read when it is wanted."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._get = lru_cache(_IN_MEMORY)(get)

    def __getitem__(self, number: Any) -> Any:
        return self._get(self._paths[number])

    def __len__(self) -> int:
        return len(self._paths)
