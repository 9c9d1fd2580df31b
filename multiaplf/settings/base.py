"""What all settings share: strict keys, and names checked with a suggestion."""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator


def suggestion(word: str, choices: Iterable[str]) -> str:
    """' Did you mean ...?' for the closest choice, or nothing."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[close[0]]}'?" if close else ""


def _as_list(given: Any) -> Any:
    return given if isinstance(given, Iterable) and not isinstance(given, str) else [given]


OneOrMany = BeforeValidator(_as_list)
"""For a list whose only item may be given alone."""

Names = Annotated[tuple[str, ...], OneOrMany]


class Section(BaseModel):
    """A table of settings that refuses keys it doesn't know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True)

    @classmethod
    def setting_names(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        keys = cls.setting_names()
        for key in given:
            if key not in keys:
                hint = suggestion(str(key), keys) or f" The keys are: {', '.join(keys)}."
                raise ValueError(f"unknown key '{key}'.{hint}")
        return given


@cache
def _zones() -> frozenset[str]:
    return frozenset(available_timezones())


def known_zone(name: str) -> str:
    if name in _zones():
        return name
    city = name.replace(" ", "_").casefold()
    by_city = sorted(zone for zone in _zones() if zone.casefold().endswith(f"/{city}"))
    hint = f" Did you mean '{by_city[0]}'?" if by_city else suggestion(name, _zones())
    raise ValueError(f"unknown time zone '{name}'.{hint or ' Use a name such as America/New_York.'}")


def _known_region(code: str) -> str:
    from holidays import country_holidays, registry

    country, _, subdivision = code.partition("-")
    codes = {name: alpha2 for name, alpha2, *_ in registry.COUNTRIES.values()}
    country = "GB" if country.upper() == "UK" else country.upper()
    if country not in codes.values():
        named = get_close_matches(country.title().replace(" ", ""), codes, n=1)
        hint = f" Did you mean '{codes[named[0]]}'?" if named else ""
        raise ValueError(f"unknown country '{code}'.{hint} Use an ISO code such as US or US-MA.")
    if not subdivision:
        return country
    subdivisions = {name.upper(): name for name in country_holidays(country).subdivisions}
    if subdivision.upper() not in subdivisions:
        raise ValueError(f"unknown region '{code}'. {country} has: {', '.join(subdivisions) or 'no subdivisions'}.")
    return f"{country}-{subdivisions[subdivision.upper()]}"


Timezone = Annotated[str, AfterValidator(known_zone)]
Region = Annotated[str, AfterValidator(_known_region)]
