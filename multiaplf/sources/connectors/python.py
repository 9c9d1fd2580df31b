"""A user's own source: any class or object whose `pull` takes a Request and returns a Batch."""

import sys
import traceback
from dataclasses import replace
from hashlib import sha256
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

import pandas as pd

from multiaplf.errors import InputError, SourceError
from multiaplf.settings.base import suggestion
from multiaplf.settings.sources import PythonSource
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services import timing
from multiaplf.sources.services.frames import read_rows

# A source that stops at the deadline needs a moment to hand over what has arrived.
GRACE_SECONDS = 1


def pull(config: PythonSource, request: Request) -> Batch:
    deadline = None if request.deadline is None else request.deadline + GRACE_SECONDS
    given = timing.before(deadline, lambda: _call(config, request))
    if not isinstance(given, Batch) or not isinstance(given.rows, pd.DataFrame):
        raise InputError(f"pull() returned {type(given).__name__}. Return Batch(rows), with the rows in a DataFrame.")
    read = read_rows(given.rows, "its rows", config, request)
    return replace(
        given,
        rows=read.rows,
        notes=given.notes + read.notes,
        problems=given.problems + read.problems,
        findings=given.findings + read.findings,
        unsure=given.unsure + read.unsure,
        fingerprints=[] if read.problems else given.fingerprints,
        lacking=[] if read.problems else given.lacking,
    )


def _call(config: PythonSource, request: Request) -> object:
    place, _, name = config.source.rpartition(":")
    try:
        module = _module(place, request.folder)
        if not hasattr(module, name):
            raise InputError(f"{place} has no '{name}'.{suggestion(name, dir(module)) or ' Check the name.'}")
        source = getattr(module, name)
        if not hasattr(source, "pull"):
            raise InputError(f"'{name}' has no method pull(request). Add it.")
        if isinstance(source, type):
            source = source()
        return source.pull(request)
    except (InputError, SourceError):
        raise
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        is_elsewhere = frame.filename != __file__ and not frame.filename.startswith("<")  # as in <frozen importlib>
        where = f" at {frame.filename}:{frame.lineno}" if is_elsewhere else ""
        raise SourceError(f"{type(error).__name__}{where}: {error}. Check the source's code.") from None


def _module(place: str, folder: Path) -> ModuleType:
    """A file, a module in the workspace, or an installed one."""
    path = folder / (place if place.endswith(".py") else f"{place.replace('.', '/')}.py")
    # Under a name of its own, so that a workspace's `calendar.py` shadows nothing.
    digest = sha256(bytes(path.resolve())).hexdigest()[:8]
    spec = spec_from_file_location(f"multiaplf_source_{digest}", path)
    if path.is_file() and spec and spec.loader:
        module = sys.modules[spec.name] = module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
    if place.endswith(".py"):
        raise InputError(f"{path} is no file. Check the path; a relative one starts at the workspace.")
    try:
        return import_module(place)
    except ModuleNotFoundError as error:
        raise InputError(f"{error}. Install it, or put {path.name} in the workspace.") from None
