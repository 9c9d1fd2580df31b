"""The weather columns that drive generation, by the names that they usually have."""

import re
from functools import lru_cache

DRIVERS = {
    "solar": ("ghi", "shortwave_radiation", "global", "irradiance", "ssrd|rsds|swgdn", "radiation|insolation|solar"),
    "wind": (r"(wind_?speed|ws)_?(80|1\d0)_?m?", r"wind_?speed\w*|wspd|sfcwind|ws\d*m?", "wind"),
}
"""For each kind of plant, patterns for whole words of a column's name, the most fitting first."""

_OTHER_MEASURES = "dir|direction|deg|gusts?|chill|angle|zenith|azimuth|elevation|clear|clearsky|u|v"


@lru_cache
def usual_column(columns: tuple[str, ...], names: tuple[str, ...]) -> str | None:
    """The one of those columns that best fits those names.

    >>> usual_column(("Wind direction", "Wind (m/s)", "radiation"), DRIVERS["wind"])
    'Wind (m/s)'
    """
    plain = {column: re.sub(r"[\W_]+", "_", column.lower()) for column in sorted(columns)}
    fitting = (column for name in names for column in plain if _has(plain[column], name))
    return next((column for column in fitting if not _has(plain[column], _OTHER_MEASURES)), None)


def _has(name: str, words: str) -> bool:
    return re.search(f"(^|_)({words})(_|$)", name) is not None
