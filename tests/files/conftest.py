import pytest

from multiaplf.settings.read_options import ReadOptions
from multiaplf.settings.spellings import as_flags
from multiaplf.sources.files import read_bytes


@pytest.fixture
def read():
    """Read text or bytes as a file called meter.csv."""

    def read(content, timezone="UTC", table="loads", strict=True, name="meter.csv", **options):
        content = content.encode() if isinstance(content, str) else content
        return read_bytes(
            content, name, table, timezone=timezone, options=ReadOptions(**options), strict=strict, spelling=as_flags
        )

    return read


@pytest.fixture
def listing():
    """A batch as sorted (UTC hour, entity, value) tuples, with None for a missing value."""

    def listing(batch, value="load"):
        rows = batch.rows
        stamps = rows["timestamp"].dt.strftime("%Y-%m-%d %H:%M")
        values = [None if number != number else round(number, 6) for number in rows[value]]
        return sorted(zip(stamps, rows.get("entity", [None] * len(rows)), values, strict=True))

    return listing
