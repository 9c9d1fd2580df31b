"""A file, folder or glob: which files it has, and which of them a pull must read."""

import glob
import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from multiaplf.errors import InputError
from multiaplf.sources.files.layout.fitting import read_sheet
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.opening import changes
from multiaplf.sources.files.opening.changes import UNREAD, Hours, Record
from multiaplf.sources.files.opening.containers import SUFFIXES, Unpacker, is_data_file, natural_order, title_of
from multiaplf.sources.files.reading import Reading


class Folder:
    """Reads the files that have changed since `seen`, and the others as far as they share hours with those.

    So in the `changed` hours, the `parts` are all that the source has.
    """

    def __init__(self, path: Path, home: Path | None, seen: frozenset[str], source: Reading) -> None:
        self._source = source
        self._home = home
        self._files, self._alone = _files(path, source)
        self._before = changes.records(seen)
        self._parts: dict[str, list[pd.DataFrame]] = {}
        self.records: dict[str, Record] = {}  # those that differ from before
        self.unsure: list[Hours] = []  # of files that can't be read whole, whose values may be the right ones
        for name, file in self._files.items():
            self._read(name, file)
        gone = [name for name, record in self._before.items() if name not in self._files and record.hours]
        self.records |= dict.fromkeys(gone, Record())
        earlier = [self._before[name].hours for name in self.records if name in self._before]
        self.changed = changes.joined([*earlier, *(record.hours for record in self.records.values())])
        self.is_whole = not self._before
        self.has_unchanged = bool(self._files.keys() - self.records.keys())
        for name, file in self._files.items():
            if name not in self.records and any(map(self._before[name].hours.overlaps, self.changed)):
                self._read(name, file, again=True)

    @property
    def parts(self) -> list[pd.DataFrame]:
        """In order of name."""
        return [part for name in self._files for part in self._parts.get(name, ())]

    def _read(self, name: str, file: Path, *, again: bool = False) -> None:
        source = self._source
        before = self._before.get(name, Record())
        reading = replace(source, name=shown_path(file, self._home), title=title_of(file.name), alone=self._alone)
        problems_before = len(source.problems)
        unsure_before = len(source.unsure)
        digest = UNREAD
        try:
            content = _content(file, reading)
            digest = changes.digest_of(content, reading)
            if digest == before.digest and not again:
                return
            self._parts[name] = parts_of(content, reading)
        except InputError as error:
            if source.strict or len(self._files) == 1:
                raise
            source.problems.append(f"{error} The file is set aside.")
        hours = Hours.of(self._parts.get(name, []), source.timezone)
        if len(source.unsure) > unsure_before or not hours:
            hours |= before.hours
            self.unsure.append(hours)
        if len(source.problems) > problems_before:
            self.records[name] = Record(UNREAD, hours)
        elif not again:
            self.records[name] = Record(digest, hours)


def shown_path(path: Path, home: Path | None) -> str:
    """Within a workspace, as its settings name it."""
    if home and path.is_relative_to(home):
        path = path.relative_to(home)
    return str(path)


def parts_of(content: bytes, reading: Reading) -> list[pd.DataFrame]:
    """The readings of each table in one file."""
    parts: list[pd.DataFrame] = []
    Unpacker(lambda sheet, part: parts.append(read_sheet(sheet, part))).open(content, reading)
    return [part for part in parts if not part.empty]


def _files(path: Path, source: Reading) -> tuple[dict[str, Path], bool]:
    """The files in order, by their paths within the source; and whether the path names just one."""
    try:
        if path.is_dir():
            root = path
            found = [file for file in path.rglob("*") if is_data_file(file.relative_to(path).as_posix())]
            missing = f"the folder has no data files. Add files that end in {', '.join(SUFFIXES)}."
        elif path.exists():
            return {ascii(path.name): path}, True
        else:
            # The folders that exist are taken as spelled, brackets and all.
            root = next(parent for parent in (*path.parents, Path()) if parent.is_dir())
            pattern = os.path.relpath(path, root)
            found = [root / name for name in glob.glob(pattern, root_dir=root, recursive=True)]  # noqa: PTH207
            missing = "there is no such file. Check the path."
        files = sorted((file for file in found if file.is_file()), key=lambda file: (natural_order(str(file)), file))
    except (OSError, ValueError) as error:
        raise source.error(f"it can't be opened ({error}). Check the path and its permissions.") from None
    if not files:
        raise source.error(missing)
    return {ascii(Path(os.path.relpath(file, root)).as_posix()): file for file in files}, False


def _content(file: Path, reading: Reading) -> bytes:
    try:
        check_limit("bytes", file.stat().st_size, reading)
        content = file.read_bytes()
        if file.is_file() and file.stat().st_size != len(content):
            raise reading.error("it is still being written. Try again when it is complete.")
    except OSError as error:
        raise reading.error(f"it can't be opened ({error.strerror}). Check its permissions.") from None
    return content
