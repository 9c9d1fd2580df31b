"""Commands in messages, written out so that they can be pasted wherever the reader is."""

import re
import shlex
from datetime import datetime
from pathlib import Path

import pandas as pd

_QUOTED_COMMAND = re.compile(r"`(multiaplf [^`]*)`")
_RULINGS = ("accept", "reject")


def command(folder: Path, *words: str) -> str:
    return shlex.join(["multiaplf", *words, "--workspace", str(folder)])


def ruling(folder: Path, verb: str, entity: str, first: datetime, last: datetime, timezone: str) -> str:
    """The command that accepts or rejects those loads."""
    since, until = (pd.Timestamp(end).tz_convert(timezone).isoformat(timespec="minutes") for end in (first, last))
    return command(folder, "quality", verb, f"--entity={entity}", "--from", since, "--to", until)


def about_span(advice: str, folder: Path, entity: str, first: datetime, last: datetime, timezone: str) -> str:
    """The screen's general advice, with its commands filled in for those loads."""
    whole = {f"multiaplf quality {verb}": ruling(folder, verb, entity, first, last, timezone) for verb in _RULINGS}
    whole["multiaplf relearn"] = command(
        folder, "relearn", "--from", str(pd.Timestamp(first).tz_convert(timezone).date())
    )
    return _QUOTED_COMMAND.sub(lambda found: f"`{whole.get(found[1], found[1])}`", advice)


def in_workspace(message: str, folder: Path) -> str:
    """With the workspace named in each command."""
    flag = f" --workspace {shlex.quote(str(folder))}"
    return _QUOTED_COMMAND.sub(lambda found: found[0] if "--workspace" in found[1] else f"`{found[1]}{flag}`", message)
