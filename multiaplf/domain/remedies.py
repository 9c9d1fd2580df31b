"""The commands that findings offer."""

from datetime import date, datetime

import pandas as pd

from multiaplf.domain.finding import Command

RUN = Command("Issue it", ("run",))
REISSUE = Command("Apply that to the latest forecast", ("run", "--reissue"))
DELIVER = Command("Send it now", ("deliver",))
DELIVER_FROM_HERE = Command("If it is to take the original's place", ("deliver", "--from-here"))


def ruling(label: str, entity: str, span: tuple[datetime, datetime], timezone: str, *, accept: bool) -> Command:
    first, last = (pd.Timestamp(end).tz_convert(timezone).isoformat(timespec="minutes") for end in span)
    verb = "accept" if accept else "reject"
    return Command(label, ("quality", verb, f"--entity={entity}", "--from", first, "--to", last))


def relearn(label: str, first: date) -> Command:
    return Command(label, ("relearn", "--from", str(first)))
