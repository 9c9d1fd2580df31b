"""The commands that findings offer."""

from collections.abc import Sequence
from datetime import date, datetime

import pandas as pd

from multiaplf.clock import DAY
from multiaplf.domain.finding import Command

RUN = Command("Issue it", ("run",))
REISSUE = Command("Apply that to the latest forecast", ("run", "--reissue"))
DELIVER = Command("Send it now", ("deliver",))
DELIVER_FROM_HERE = Command("If it is to take the original's place", ("deliver", "--from-here"))

_MOST_SPELT_OUT = 5


def ruling(label: str, entity: str, span: tuple[datetime, datetime], timezone: str, *, accept: bool) -> Command:
    first, last = (pd.Timestamp(end).tz_convert(timezone).isoformat(timespec="minutes") for end in span)
    verb = "accept" if accept else "reject"
    return Command(label, ("quality", verb, f"--entity={entity}", "--from", first, "--to", last))


def relearn(label: str, first: date) -> Command:
    return Command(label, ("relearn", "--from", str(first)))


def retire(entity: str, last_day: date) -> Command:
    return Command("It has left", ("entities", "retire", f"--entity={entity}", "--after", str(last_day)))


def keep(entity: str) -> Command:
    return Command("It will be back", ("entities", "keep", f"--entity={entity}"))


def drop_joined(entities: Sequence[str], day: date) -> Command:
    which = [f"--entity={name}" for name in entities] if len(entities) <= _MOST_SPELT_OUT else ["--joined", str(day)]
    return Command("If that is a mistake", ("entities", "retire", *which, "--after", str(day - DAY)))


def merge_or_separate(old: str, new: str) -> tuple[Command, Command]:
    return (
        Command("It is a new name", ("entities", "merge", f"--entity={old}", f"--alias={new}")),
        Command("It is another entity", ("entities", "separate", f"--entity={new}")),
    )
