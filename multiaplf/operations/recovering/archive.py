"""The backup format: a zip file of a workspace's files, with a manifest of their checksums."""

import hashlib
import json
import re
import shutil
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from multiaplf import __version__
from multiaplf.errors import InputError, MultiaplfError, NewerFormatError
from multiaplf.files import flush
from multiaplf.jobs.workspace import SETTINGS_FILE
from multiaplf.operations.judging.status import STATUS_FILE
from multiaplf.store.databases.journal import JOURNAL_FILE, MARK_FILE
from multiaplf.store.databases.warehouse import WAREHOUSE_FILE
from multiaplf.store.state.state_files import checksum

BACKUP_FORMAT = 1
MANIFEST = "manifest.json"
_LARGEST_MANIFEST = 64 * 2**20
SINGLE_FILES = (SETTINGS_FILE, WAREHOUSE_FILE, f"{WAREHOUSE_FILE}.wal", STATUS_FILE)
UNRECORDED_FILES = (JOURNAL_FILE, f"{JOURNAL_FILE}.wal", MARK_FILE)  # only while the warehouse lags
ENTITIES_FILE = "entities-table.csv"  # a copy of the `entities_file`, wherever that is
_STATE_FILE = re.compile(r"state/\d{4}-\d\d-\d\d-run\d+/[a-z0-9-]+\.parquet")


def pack(path: Path, files: Mapping[str, Path]) -> None:
    """Uncompressed, since runs wait meanwhile and the files barely compress."""
    manifest = {
        "format": BACKUP_FORMAT,
        "package_version": __version__,
        "files": {name: checksum(file) for name, file in files.items()},
    }
    with ZipFile(path, "w", strict_timestamps=False) as archive:
        archive.writestr(MANIFEST, json.dumps(manifest, indent=2))
        for name, file in files.items():
            archive.write(file, name)


def verify(path: Path) -> None:
    with _opened(path) as (archive, checksums):
        for name, expected in checksums.items():
            with archive.open(name) as stream:
                if hashlib.file_digest(stream, "sha256").hexdigest() != expected:  # type: ignore[call-overload]
                    raise BadZipFile(f"{name} fails its checksum")


def unpack(path: Path, folder: Path) -> None:
    with _opened(path) as (archive, checksums):
        needed = sum(archive.getinfo(name).file_size for name in checksums)
        free = shutil.disk_usage(folder).free
        if needed > free:
            raise MultiaplfError(
                f"{path} needs {needed / 1e6:,.0f} MB, but the disk has {free / 1e6:,.0f} MB free. "
                "Nothing has changed. Free some disk space."
            )
        for name, expected in checksums.items():
            file = Path(archive.extract(name, folder))
            if checksum(file) != expected:
                raise BadZipFile(f"{name} fails its checksum")
            flush(file)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[ZipFile, dict[str, str]]]:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Name an archive made by `multiaplf backup`.")
    try:
        with ZipFile(path) as archive:
            yield archive, _checksums(path, archive)
    except (BadZipFile, EOFError, KeyError, RuntimeError, TypeError, ValueError, zlib.error) as error:
        raise InputError(
            f"{path} is damaged, or is no multiaplf backup ({error}). Nothing has changed. Use another backup."
        ) from None


def _checksums(path: Path, archive: ZipFile) -> dict[str, str]:
    with archive.open(MANIFEST) as stream:
        manifest = json.loads(stream.read(_LARGEST_MANIFEST))
    if manifest["format"] > BACKUP_FORMAT:
        raise NewerFormatError(
            f"{path} has format {manifest['format']}, but this release reads up to {BACKUP_FORMAT}. "
            "Nothing has changed. Upgrade multiaplf."
        )
    checksums = dict(manifest["files"])
    for name in {*checksums, *archive.namelist()} - {MANIFEST}:
        is_known = name in (*SINGLE_FILES, *UNRECORDED_FILES, ENTITIES_FILE) or _STATE_FILE.fullmatch(name)
        if name not in checksums or not is_known:
            raise BadZipFile(f"{name!r} has no place in a workspace")
    if missing := {SETTINGS_FILE, WAREHOUSE_FILE} - set(checksums):
        raise BadZipFile(f"{min(missing)} is missing")
    return checksums
