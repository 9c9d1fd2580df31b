"""The `[calendars.NAME]` tables, and the days that are worked though the public calendar has them off."""

import re
from collections.abc import Iterable
from datetime import date
from functools import cache
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer

from multiaplf.settings.base import Section, suggestion

MOST_CALENDARS = 8
_YEARS_OF_NAMES = range(2010, 2036)


def _day(given: Any) -> date:
    try:
        return date.fromisoformat(str(given).strip())
    except ValueError:
        raise ValueError(f"'{given}' is no date. Write it as 2027-01-12.") from None


def _span(given: Any) -> tuple[date, date]:
    first, _, last = str(given).partition("..")
    span = _day(first), _day(last or first)
    if span[0] > span[1]:
        raise ValueError(f"'{given}' ends before it starts. Swap the two dates.")
    return span


def _day_or_name(given: Any) -> Any:
    return _day(given) if re.fullmatch(r"[\d./ -]+", str(given)) else given


Span = Annotated[tuple[date, date], BeforeValidator(_span), PlainSerializer(lambda span: f"{span[0]}..{span[1]}")]
"""A day, or "FIRST..LAST" with both included."""

WorkingDay = Annotated[date | str, BeforeValidator(_day_or_name)]
"""A date, or a public holiday's name."""


class NamedCalendar(Section):
    days: tuple[Span, ...] = Field(min_length=1)


def holiday_names(region: str, years: Iterable[int]) -> dict[date, list[str]]:
    """Each public holiday's names, in the country's language and then in English.

    A day in lieu goes by its holiday's name, without the remark in brackets.
    """
    from holidays import country_holidays

    country, _, subdivision = region.partition("-")
    names: dict[date, list[str]] = {}
    # Left to itself, the library names holidays in the machine's language.
    for language in (country_holidays(country).default_language, "en_US"):
        public = country_holidays(country, subdivision or None, years, language=language)
        for day in public:
            names.setdefault(day, []).extend(re.sub(r" \(.*?\)", "", name) for name in public.get_list(day))
    return names


@cache
def check_holiday_name(name: str, region: str | None) -> None:
    if region is None:
        raise ValueError(f"working_days names '{name}', but no country is set. Set one, or give dates.")
    known = sorted({each for names in holiday_names(region, _YEARS_OF_NAMES).values() for each in names})
    if name.casefold() not in map(str.casefold, known):
        hint = suggestion(name, known) or f" Its holidays are: {', '.join(known)}."
        raise ValueError(f"working_days: {region} has no holiday '{name}'.{hint}")
