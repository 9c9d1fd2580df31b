from datetime import date

import pytest

from multiaplf.calendar import Place
from multiaplf.models.base import Day
from multiaplf.settings import load_settings

CORPUS_CHRISTI = date(2023, 6, 8), date(2024, 5, 30)


def occasion(place, day):
    return place.occasion(day, place.flags(day))


@pytest.mark.parametrize(
    ("region", "day"), [("SE", date(2025, 6, 20)), ("GB", date(2023, 4, 10)), ("ES", date(2023, 4, 6))]
)
def test_a_day_off_in_fact_or_in_most_regions_is_a_holiday(region, day):
    assert Place(region).flags(day) & Day.HOLIDAY


def test_a_regional_holiday_is_partly_off_and_learned_by_its_name():
    germany = Place("DE")
    assert [germany.flags(day) for day in CORPUS_CHRISTI] == [Day.BRIDGE] * 2
    assert occasion(germany, CORPUS_CHRISTI[0]) == occasion(germany, CORPUS_CHRISTI[1]) != 0
    assert occasion(germany, date(2023, 11, 1)) != occasion(germany, CORPUS_CHRISTI[0])


def test_a_region_keeps_only_its_own():
    assert Place("DE-BY").flags(CORPUS_CHRISTI[0]) == Day.HOLIDAY
    assert Place("DE-HH").flags(CORPUS_CHRISTI[0]) == occasion(Place("DE-HH"), CORPUS_CHRISTI[0]) == 0


def test_an_optional_day_is_only_learned_by_its_name():
    carnival = date(2024, 2, 13), date(2025, 3, 4)
    assert Place("BR").flags(carnival[0]) == 0
    assert occasion(Place("BR"), carnival[0]) == occasion(Place("BR"), carnival[1]) != 0


def test_they_can_be_worked():
    load_settings(timezone="Europe/Berlin", country="DE", working_days=["Corpus Christi"])
    assert Place("DE", working_days=frozenset(["corpus christi"])).flags(CORPUS_CHRISTI[0]) == 0
    assert not Place("SE", working_days=frozenset(["midsummer eve"])).is_off(date(2025, 6, 20))
