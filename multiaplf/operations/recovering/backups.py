"""Backing up a workspace, and restoring it."""

import logging
import shutil
from datetime import UTC, datetime
from pathlib import Path
from tempfile import mkdtemp

import tomlkit

from multiaplf.errors import InputError, MultiaplfError, NewerFormatError
from multiaplf.files import flush, replacing, write_text
from multiaplf.jobs.workspace import SETTINGS_FILE, Workspace
from multiaplf.operations.disk import minding_space
from multiaplf.operations.recovering import archive
from multiaplf.store import Connection
from multiaplf.store.databases import carrying
from multiaplf.store.databases.database import read_every_table, transaction
from multiaplf.store.databases.journal import JOURNAL_FOLDER
from multiaplf.store.databases.locks import lock
from multiaplf.store.databases.warehouse import WAREHOUSE_FILE
from multiaplf.store.state import snapshots
from multiaplf.store.store import Store

# The settings leave first and arrive last, so that a restore cut short can't pass for a workspace.
_PARTS = (
    SETTINGS_FILE,
    WAREHOUSE_FILE,
    f"{WAREHOUSE_FILE}.wal",
    JOURNAL_FOLDER,
    archive.ENTITIES_FILE,
    "state",
    "status",
    "report",
)
_PATIENCE_SECONDS = 5

log = logging.getLogger("multiaplf")


def backup(workspace: Workspace, path: Path) -> None:
    """Write the settings, warehouse and state as of one moment, and read them back."""
    if path.exists():
        raise InputError(f"{path} already exists. Name a new file, or delete that one.")
    with minding_space(path), replacing(path) as scratch:
        with workspace.changing():
            workspace.store.record()
            # Reading the warehouse also keeps other programs from writing. No run may wait long behind a backup.
            with workspace.warehouse.patience(_PATIENCE_SECONDS), workspace.warehouse.reading() as connection:
                read_every_table(connection)  # a copy of a damaged file is no backup
                with workspace.journal.reading() as journal:
                    archive.pack(scratch, _files(workspace, journal))
        archive.verify(scratch)


def _files(workspace: Workspace, connection: Connection) -> dict[str, Path]:
    wanted = list(archive.SINGLE_FILES)
    if workspace.store.is_behind:
        wanted += archive.UNRECORDED_FILES
    names = [name for name in wanted if (workspace.folder / name).exists()]
    for snapshot in snapshots.kept(connection):
        if snapshot.is_sound(workspace.state_folder):
            names += [f"state/{snapshot.folder}/{name}" for name in snapshot.checksums]
        else:
            log.warning("state/%s is damaged and left out. A run that needs it rebuilds it.", snapshot.folder)
    files = {name: workspace.folder / name for name in names}
    if table := workspace.settings.entities_file:
        files[archive.ENTITIES_FILE] = workspace.folder / table
    return files


def restore(path: Path, folder: Path, *, replace: bool = False) -> Path | None:
    """Nothing changes until the whole archive has passed its checks. Returns where what was there has gone."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the workspace.")
    archive.verify(path)
    folder.mkdir(parents=True, exist_ok=True)
    with (
        lock(folder, "backfill", "a backfill in this workspace to finish"),
        lock(folder, "relearn", "a relearn in this workspace to finish"),
        lock(folder, "job", "a job to finish"),
    ):
        present = [name for name in (*_PARTS, "exports") if (folder / name).exists()]
        if present and not replace:
            raise InputError(
                f"{folder / present[0]} already exists. Name a new folder with --workspace, or add --replace, "
                "which keeps what is there in a subfolder."
            )
        staging = folder / ".restoring"
        shutil.rmtree(staging, ignore_errors=True)  # left by a restore that was killed
        staging.mkdir()
        try:
            archive.unpack(path, staging)
            _use_copy_of_entities(staging)
            _check(path, staging)
            told = _carry_over(folder, Store(staging))
            aside = _move_in(staging, folder, present)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    log.warning(told)
    return aside


def _use_copy_of_entities(staging: Path) -> None:
    """The original may be lost, or lie outside the workspace."""
    if (staging / archive.ENTITIES_FILE).exists():
        document = tomlkit.parse((staging / SETTINGS_FILE).read_text(encoding="utf-8-sig"))
        log.info("entities_file is now %s, the backup's copy of %s.", archive.ENTITIES_FILE, document["entities_file"])
        document["entities_file"] = archive.ENTITIES_FILE
        write_text(staging / SETTINGS_FILE, tomlkit.dumps(document))


def _check(path: Path, staging: Path) -> None:
    try:
        Workspace(staging).refuse_newer_formats()
    except NewerFormatError:
        raise NewerFormatError(f"A newer release made {path}. Nothing has changed. Upgrade multiaplf.") from None


def _carry_over(folder: Path, restored: Store) -> str:
    """From the workspace that is being replaced, if there is one and it can be read. Says how that went."""
    replaced = Store(folder)
    carried = None
    if replaced.journal.path.exists() or replaced.warehouse.path.exists():
        try:
            replaced.journal.bring_up_to_date()
            with restored.journal.opened(read_only=False) as connection, replaced.journal.beside(connection):
                if carrying.is_same_workspace(connection):
                    with transaction(connection):
                        carried = carrying.carry_over(connection)
                        restored.journal.mark.touch()
        except MultiaplfError as error:
            log.warning("What is there can't be read: %s", error)
    if not carried:
        with restored.journal.writing() as connection:
            carrying.note_blind_restore(connection)
    restored.record()
    if carried:
        return (
            f"Carried over from after the backup: {carried.entries} adjustment(s) and withdrawal(s), "
            f"{carried.rulings} ruling(s) and {carried.receipts} receipt(s). A day that was delivered is sent again "
            "only by `multiaplf run --reissue`, as a new version."
        )
    return (
        "Adjustments, withdrawals, rulings and receipts from after the backup are unknown. Check `multiaplf adjust "
        "list` and enter them again. The backup's forecasts are sent only by `multiaplf deliver --again`; the next "
        "run sends its own, even if that day's went out before."
    )


def _move_in(staging: Path, folder: Path, present: list[str]) -> Path | None:
    """Returns where the `present` parts have gone."""
    with lock(folder, "warehouse"), lock(folder, "journal"):
        aside = _set_aside(folder, present) if present else None
        for name in reversed(_PARTS):
            if (staging / name).exists():
                (staging / name).rename(folder / name)
        flush(folder)
    return aside


def _set_aside(folder: Path, names: list[str]) -> Path:
    aside = Path(mkdtemp(prefix=f"replaced-{datetime.now(UTC):%Y%m%dT%H%M%SZ}-", dir=folder))
    if "exports" in names:  # readers go on using them, but later runs may write the same days anew
        shutil.copytree(folder / "exports", aside / "exports")
    for name in names:
        if name != "exports":
            (folder / name).rename(aside / name)
    return aside
