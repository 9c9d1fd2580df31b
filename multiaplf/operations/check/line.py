"""One thing that a check found."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from multiaplf import clock
from multiaplf.settings import Settings
from multiaplf.sources.services.secrets import redacted

Verdict = Literal["ok", "note", "warning", "FAILED"]


@dataclass(frozen=True)
class Line:
    verdict: Verdict
    subject: str
    text: str  # for a failure, its cause and remedy

    def __str__(self) -> str:
        return redacted(f"{self.verdict:8}{self.subject:10} {self.text}")


def local(stamp: pd.Timestamp, settings: Settings) -> str:
    return clock.local_text(stamp, settings.timezone)
