"""Where a workspace delivers from, by which a copy is told from one that was only moved."""

import socket
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from multiaplf.store import sql
from multiaplf.store.sql import Connection


@dataclass(frozen=True)
class Home:
    folder: str
    host: str
    device: str  # text, since these numbers can have 128 bits
    inode: str

    @classmethod
    def at(cls, folder: Path) -> Self:
        found = folder.stat()
        return cls(str(folder), socket.gethostname(), str(found.st_dev), str(found.st_ino))

    def has_become(self, here: "Home") -> bool:
        """A container changes only the host, and a mount or a move within one disk keeps the folder's inode."""
        if here.folder == self.folder:
            return True
        if here.inode == self.inode and (here.device == self.device or not Path(self.folder).exists()):
            return True
        is_on_another_disk = here.host == self.host and here.device != self.device
        return is_on_another_disk and not Path(self.folder).exists()


def latest(connection: Connection) -> Home | None:
    rows = sql.records(connection, "SELECT * EXCLUDE (made_at) FROM homes ORDER BY rowid DESC LIMIT 1")
    return Home(**rows[0]) if rows else None


def add(connection: Connection, home: Home) -> None:
    sql.insert(connection, "homes", **asdict(home))
