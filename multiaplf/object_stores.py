"""Files named by an fsspec URL, such as s3://bucket/key."""

import os
import posixpath
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from multiaplf.errors import InputError, MultiaplfError, install_line

_EXTRAS = {"s3": "s3", "s3a": "s3", "sftp": "sftp", "ssh": "sftp"}  # by protocol


def is_url(target: Path | str) -> bool:
    return "://" in str(target)


def file_system(url: str, options: Mapping[str, Any] | None = None) -> tuple[Any, str]:
    """With the path inside it."""
    import fsspec

    # Under a name of its own, so that other code in this process keeps fsspec's driver.
    fsspec.register_implementation("knownsftp", "multiaplf.sftp.KnownHostSftp", clobber=True)
    address = re.sub(r"(^|::)(sftp|ssh)://", r"\1knownsftp://", url)
    try:
        return fsspec.url_to_fs(address, skip_instance_cache=True, **(options or {}))
    except InputError:
        raise
    except (ImportError, ValueError) as error:
        extra = _EXTRAS.get(url.partition(":")[0]) if isinstance(error, ImportError) else None
        remedy = install_line(extra) if extra else "Check the URL, and that its driver is installed."
        raise InputError(_hidden(f"{url}: {str(error).rstrip('.')}. {remedy}")) from None
    except Exception as error:  # some drivers connect at once
        raise _failure(url, error) from None


@contextmanager
def uploading(url: str, options: Mapping[str, Any] | None = None) -> Iterator[Path]:
    """Yield a scratch path that is uploaded once it is written. The file appears whole or not at all."""
    store, path = file_system(url, options)
    with TemporaryDirectory() as folder:
        scratch = Path(folder, f"upload{Path(path).suffix}")  # drivers guess the content type from it
        yield scratch
        try:
            # The asynchronous drivers are those of object stores, which show an object only once it is complete.
            if store.async_impl:
                store.put_file(str(scratch), path)
            else:
                _put_and_rename(store, scratch, path)
        except Exception as error:  # each driver has errors of its own
            raise _failure(url, error) from None


def reach(url: str, options: Mapping[str, Any]) -> None:
    """Log in, and find the file's folder or bucket, or a folder above it. Nothing is written."""
    store, path = file_system(url, options)
    try:
        for folder in PurePosixPath(path).parents:
            with suppress(FileNotFoundError):
                if folder == PurePosixPath() or store.info(str(folder))["type"] == "file":
                    break
                return
        raise FileNotFoundError("there is no such bucket or folder")
    except Exception as error:  # each driver has errors of its own
        raise _failure(url, error) from None


def _put_and_rename(store: Any, scratch: Path, path: str) -> None:
    folder, name = posixpath.split(path)
    partial = posixpath.join(folder, f".{name}.{os.getpid()}.partial")
    store.makedirs(folder, exist_ok=True)
    try:
        store.put_file(str(scratch), partial)
        store.mv(partial, path)
    except BaseException:
        with suppress(Exception):
            store.rm_file(partial)
        raise


def _failure(url: str, error: Exception) -> MultiaplfError:
    cause = f"{type(error).__name__}: {str(error).rstrip('.')}"
    return MultiaplfError(_hidden(f"{url}: {cause}. Check the URL and your credentials."))


def _hidden(message: str) -> str:
    """Without the password of any URL in it."""
    return re.sub(r"(://[^:/\s]*):\S*@", r"\1:***@", message)
