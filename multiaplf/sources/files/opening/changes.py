"""What a pull remembers of each file, so that the next reads only what can have changed."""

import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.sources.base import Span
from multiaplf.sources.files.columns.counts import holds_counts
from multiaplf.sources.files.reading import Integers, Mask, Reading
from multiaplf.sources.files.stamps.dates import HOUR
from multiaplf.sources.files.stamps.intervals import hour_of

UNREAD = "unread"
"""In place of the digest of a file that had a problem, which is then read again."""


@dataclass(frozen=True)
class Hours:
    """The moments from `since` until just before `until`."""

    since: int = 0
    until: int = 0

    @classmethod
    def of(cls, parts: list[pd.DataFrame], timezone: str) -> Self:
        """The whole hours on which those readings bear. A count bears on the intervals on both its sides."""
        hours = cls()
        for part in parts:
            reach = HOUR if holds_counts(part) else 0
            first, last = hour_of(part["at"].agg(["min", "max"]).to_numpy(), timezone).tolist()
            hours |= cls(first - reach, last + HOUR + reach)
        return hours

    def __bool__(self) -> bool:
        return self.since < self.until

    def __or__(self, other: Self) -> Self:
        if not (self and other):
            return self or other
        return type(self)(min(self.since, other.since), max(self.until, other.until))

    def overlaps(self, other: Self) -> bool:
        return max(self.since, other.since) < min(self.until, other.until)

    @property
    def span(self) -> Span:
        return clock.stamp(self.since), clock.stamp(self.until)


def joined(spans: list[Hours]) -> list[Hours]:
    """The same moments, in as few spans as can be."""
    whole: list[Hours] = []
    for hours in sorted(filter(None, spans), key=lambda hours: hours.since):
        if whole and hours.since <= whole[-1].until:
            whole[-1] |= hours
        else:
            whole.append(hours)
    return whole


def within(moments: Integers, spans: list[Hours]) -> Mask:
    """The spans must be `joined`."""
    edges = [edge for hours in spans for edge in (hours.since, hours.until)]
    return np.searchsorted(edges, moments, side="right") % 2 == 1


@dataclass(frozen=True)
class Record:
    """Of one file. One that is gone has no hours."""

    digest: str = UNREAD
    hours: Hours = Hours()

    def fingerprint(self, name: str) -> str:
        return f"{name} {self.digest}:{self.hours.since}:{self.hours.until}"


def records(fingerprints: frozenset[str]) -> dict[str, Record]:
    """By name. Fingerprints without hours are an earlier release's, and say too little."""
    found = {}
    for fingerprint in fingerprints:
        name, _, rest = fingerprint.rpartition(" ")
        digest, *hours = rest.split(":")
        if hours:
            found[name] = Record(digest, Hours(*map(int, hours)))
    return found


def digest_of(content: bytes, reading: Reading) -> str:
    """It changes with anything that could change how the content is read."""
    digest = hashlib.sha256(ascii((reading.table, reading.timezone, reading.options.reading_options())).encode())
    digest.update(content)
    return digest.hexdigest()
