"""A chunk's inputs as a file of Arrow batches for each pool, so that one scan of the journal serves them all."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from multiaplf.domain import Role
from multiaplf.store.inputs.as_of import DATED_ROWS, AsOfReader, Subject, as_frame


@dataclass(frozen=True)
class PoolRows:
    """Where one pool's rows are. Reading them needs no warehouse."""

    folder: Path
    number: int
    names: dict[Subject, list[str]]  # of the entities or stations that the rows number

    def read(self, subject: Subject) -> pd.DataFrame:
        messages = pa.ipc.MessageReader.open_stream(self.file(subject).read_bytes())
        batches = [pa.ipc.read_record_batch(message, DATED_ROWS) for message in messages]
        return as_frame(pa.Table.from_batches(batches, DATED_ROWS), self.names[subject])

    def file(self, subject: Subject) -> Path:
        return self.folder / f"{subject}-{self.number}"


def split(reader: AsOfReader, folder: Path, names: list[dict[Subject, list[str]]]) -> list[PoolRows]:
    """Write each pool's rows about its `names`."""
    pools = [PoolRows(folder, number, own) for number, own in enumerate(names)]
    subjects: list[Subject] = [*Role, "rulings"]
    folder.mkdir(exist_ok=True)
    for subject in subjects:
        for pool in pools:
            pool.file(subject).write_bytes(b"")  # a folder that is out of reach must not pass for one without rows
        for batch in reader.by_pool(subject, [own[subject] for own in names]):
            numbers = batch["pool"].to_numpy()
            rows = batch.drop_columns("pool").cast(DATED_ROWS).take(numbers.argsort(kind="stable"))
            counts = np.bincount(numbers)
            starts = counts.cumsum() - counts
            for number in np.flatnonzero(counts):
                with pools[number].file(subject).open("ab") as stream:
                    stream.write(rows.slice(starts[number], counts[number]).serialize())
    return pools
