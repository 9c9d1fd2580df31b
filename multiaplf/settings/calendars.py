"""The `[calendars.NAME]` tables, and the days that are worked though the public calendar has them off."""

import re
from collections.abc import Iterable
from datetime import date
from functools import cache
from itertools import chain
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer

from multiaplf.settings.base import Section, suggestion

MOST_CALENDARS = 8
_NOTICEABLE_SHARE = 0.3  # of a country's regions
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


def holiday_names(
    region: str, years: Iterable[int], categories: Iterable[str] = ("public", "de_facto")
) -> dict[date, list[str]]:
    """Each holiday's names, in the country's language and then in English.

    A day in lieu goes by its holiday's name, without the remark in brackets.
    """
    from holidays import country_holidays

    country, _, subdivision = region.partition("-")
    names: dict[date, list[str]] = {}
    nation = country_holidays(country)
    kept = [category for category in categories if category in nation.supported_categories]
    if not kept:
        return names
    # Left to itself, the library names holidays in the machine's language.
    for language in (nation.default_language, "en_US"):
        public = country_holidays(country, subdivision or None, years, language=language, categories=kept)
        for day in public:
            names.setdefault(day, []).extend(re.sub(r" \(.*?\)", "", name) for name in public.get_list(day))
    return names


def regional_holidays(region: str, years: Iterable[int]) -> dict[date, tuple[list[str], float]]:
    """For a whole country: the names of each day that its regions have off, and the share of them that do."""
    from holidays import country_holidays

    subdivisions = () if "-" in region else country_holidays(region).subdivisions
    keeping: dict[date, list[str]] = {}
    for subdivision in subdivisions:
        for day in country_holidays(region, subdivision, years):
            keeping.setdefault(day, []).append(f"{region}-{subdivision}")
    names = cache(lambda where: holiday_names(where, years))
    found = {}
    for day, regions in keeping.items():
        share = len(regions) / len(subdivisions)
        if share >= _NOTICEABLE_SHARE:
            found[day] = names(regions[0])[day], share
    return found


@cache
def check_holiday_name(name: str, region: str | None) -> None:
    if region is None:
        raise ValueError(f"working_days names '{name}', but no country is set. Set one, or give dates.")
    national = holiday_names(region, _YEARS_OF_NAMES).values()
    regional = (names for names, _ in regional_holidays(region, _YEARS_OF_NAMES[-3:]).values())
    known = sorted(set(chain(*national, *regional)))
    if name.casefold() not in map(str.casefold, known):
        hint = suggestion(name, known) or f" Its holidays are: {', '.join(known)}."
        raise ValueError(f"working_days: {region} has no holiday '{name}'.{hint}")
