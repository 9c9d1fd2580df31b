"""What the loopback services share: their replies, and the truth that they serve."""

import io
import math
import zipfile
from dataclasses import dataclass, field

import pandas as pd

KEY = "h1dd3n-Key/0123456789"
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


def utc(text):
    return pd.Timestamp(text, tz="UTC")


def true_load(start):
    """The load in the hour that holds `start`; neighbouring hours differ, so a shift shows."""
    hour = start.timestamp() // 3600
    return round(1000 + 200 * math.sin(hour * math.pi / 12) + 20 * math.sin(hour * 0.7))


def operators_forecast(start):
    return true_load(start) + 10


@dataclass
class Answer:
    body: bytes | str = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    cut: bool = False  # hang up halfway through the promised length
    drip: bool = False  # a byte at a time, from the status line on


@dataclass
class Call:
    path: str
    query: dict
    headers: dict


def zipped(files, written=None):
    """`written` has the local time of each file that states one."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, body in files.items():
            archive.writestr(zipfile.ZipInfo(name, written[name].timetuple()[:6]) if written else name, body)
    return content.getvalue()


def steps_of(day, zone, days=1, step="h"):
    """Of local days, from a date without a zone."""
    return pd.date_range(day, day + days * DAY, freq=step, tz=zone, inclusive="left")
