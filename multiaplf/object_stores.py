"""Files named by an fsspec URL, such as s3://bucket/key."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from multiaplf.errors import InputError, MultiaplfError


def is_url(target: Path | str) -> bool:
    return "://" in str(target)


def file_system(url: str) -> tuple[Any, str]:
    """With the path inside it."""
    import fsspec

    try:
        return fsspec.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"{url}: {str(error).rstrip('.')}. Check the URL, and that its driver is installed.") from None


@contextmanager
def uploading(url: str) -> Iterator[Path]:
    """Yield a scratch path that is uploaded once it is written. An object appears whole or not at all."""
    store, path = file_system(url)
    with TemporaryDirectory() as folder:
        scratch = Path(folder, "upload")
        yield scratch
        try:
            store.put_file(str(scratch), path)
        except Exception as error:  # each driver has errors of its own
            raise MultiaplfError(
                f"{url}: {type(error).__name__}: {error}. Check the URL and your credentials."
            ) from None
