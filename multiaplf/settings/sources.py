"""Where loads, weather, inputs and outside forecasts come from: one table for each `kind` of source."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from multiaplf.settings.base import Section, suggestion
from multiaplf.settings.market_clock import TimeOfDay
from multiaplf.settings.read_options import ReadOptions

AEMO_REGIONS = ("NSW1", "QLD1", "SA1", "TAS1", "VIC1")
WEATHER_VARIABLES = ("temperature", "dew_point", "irradiance", "wind_speed", "humidity", "cloud_cover")
SECRET_NAME = re.compile(r"key$|token|secret|passw|pwd|signature|^sig$|credential", re.IGNORECASE)
MOST_VENDORS = 8


def _variable_name(name: str) -> str:
    # The message leaves the value out: it may be the key itself, pasted into the wrong place.
    if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
        raise ValueError("give the name of an environment variable, in capitals, and keep the secret in that variable.")
    return name


def without_secret(url: str) -> str:
    names = re.findall(r"[?&;]([^?&;=]+)=", unquote(url))
    if re.search(r"://[^:/]*:(?!\d+/).+@", url) or any(SECRET_NAME.search(name) for name in names):
        raise ValueError("holds a password or key, and settings are stored. Name an environment variable instead.")
    return url


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("is no web address. Start it with https:// or http://.")
    return without_secret(url)


def one_of(what: str, choices: tuple[str, ...]) -> Callable[[Any], Any]:
    def check(word: Any) -> Any:
        if word not in choices:
            hint = suggestion(str(word), choices)
            raise ValueError(f"unknown {what} '{word}'.{hint} The {what}s are: {', '.join(choices)}.")
        return word

    return check


VariableName = Annotated[str, AfterValidator(_variable_name)]
WebAddress = Annotated[str, AfterValidator(_web_address)]
EiaCode = Annotated[str, Field(min_length=1), AfterValidator(str.upper)]
AemoRegions = tuple[Annotated[str, AfterValidator(one_of("region", AEMO_REGIONS))], ...]
RevisionDays = Annotated[int, Field(ge=1, le=3660)]


class _Pulled(Section):
    """A source that is asked for a span of time, unlike a file."""

    revision_days: RevisionDays | None = Field(None, description="How far back a daily run asks again.")


class FileSource(ReadOptions):
    kind: Literal["file"] = "file"
    path: str = Field(description="A file, folder or glob, relative to the workspace.")


class Address(Section):
    """A URL, given in one of two ways."""

    url: Annotated[str, AfterValidator(without_secret)] | None = None
    url_env: VariableName | None = Field(None, description="Environment variable with a URL that holds a secret.")

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give either url, or url_env for a URL that holds a password or key.")
        return self


class UrlSource(Address, ReadOptions, _Pulled):
    kind: Literal["url"] = "url"
    url: WebAddress | None = Field(None, description="A file's address; {day:%Y%m%d} stands for each day wanted.")

    @field_validator("url")
    @classmethod
    def _only_day_is_filled_in(cls, url: str | None) -> str | None:
        try:
            (url or "").format(day=date.min)
        except (LookupError, ValueError, AttributeError, TypeError):
            raise ValueError("braces can hold only the day. Write {day:%Y%m%d}, or %7B and %7D for braces.") from None
        return url


class SqlSource(Address, ReadOptions, _Pulled):
    kind: Literal["sql"] = "sql"
    query: str = Field(min_length=1, description="A SELECT, in which :start and :end bound the hours wanted.")


class PythonSource(ReadOptions, _Pulled):
    kind: Literal["python"] = "python"
    source: str = Field(description="module:name, or file.py:name in the workspace, of a class or object with pull().")

    @field_validator("source")
    @classmethod
    def _names_an_object(cls, source: str) -> str:
        place, _, name = source.rpartition(":")
        if not place or not name.isidentifier():
            raise ValueError(f"'{source}' names no object. Write module:name or file.py:name.")
        return source


class Feed(_Pulled):
    """A public feed of a grid's loads."""

    tolerance: float = Field(0.05, gt=0, description="How far its loads may lie from another feed's, to be joined.")

    @property
    def lag(self) -> int:
        """Hours after its end by which a load is usually out. `multiaplf check` measures it."""
        return 1


class NyisoSource(Feed):
    kind: Literal["nyiso"] = "nyiso"
    base_url: WebAddress = "https://mis.nyiso.com/public/csv"


class IsoneSource(Feed):
    kind: Literal["isone"] = "isone"
    user_env: VariableName = "ISONE_USERNAME"
    password_env: VariableName = "ISONE_PASSWORD"
    base_url: WebAddress = "https://webservices.iso-ne.com/api/v1.1"


class PjmSource(Feed):
    kind: Literal["pjm"] = "pjm"
    key_env: VariableName = "PJM_API_KEY"
    base_url: WebAddress = "https://api.pjm.com/api/v1"


class ErcotSource(Feed):
    kind: Literal["ercot"] = "ercot"
    base_url: WebAddress = "https://www.ercot.com"


class ElexonSource(Feed):
    kind: Literal["elexon"] = "elexon"
    base_url: WebAddress = "https://data.elexon.co.uk/bmrs/api/v1"


class NemwebSource(Feed):
    kind: Literal["nemweb"] = "nemweb"
    regions: AemoRegions = AEMO_REGIONS
    base_url: WebAddress = "https://www.nemweb.com.au"


class AemoSource(Feed):
    kind: Literal["aemo"] = "aemo"
    regions: AemoRegions = AEMO_REGIONS
    base_url: WebAddress = "https://aemo.com.au/aemo/data/nem/priceanddemand"

    @property
    def lag(self) -> int:
        return 12


class EiaSource(Feed):
    kind: Literal["eia"] = "eia"
    authority: EiaCode = Field(description="A balancing authority's code, such as PJM.")
    subregions: bool = Field(False, description="Pull each of its sub-regions in place of the whole.")
    names: dict[EiaCode, str] = Field(default_factory=dict, description="Entity names for EIA's codes.")
    key_env: VariableName = "EIA_API_KEY"
    base_url: WebAddress = "https://api.eia.gov/v2"

    @property
    def lag(self) -> int:
        return 48 if self.subregions else 2

    @field_validator("names")
    @classmethod
    def _names_are_distinct(cls, names: dict[str, str]) -> dict[str, str]:
        if len(set(names.values())) < len(names):
            raise ValueError("two codes have one name. Name them apart, and add them up with a group.")
        return names


class EntsoeSource(Feed):
    kind: Literal["entsoe"] = "entsoe"
    zones: dict[str, str] = Field(min_length=1, description="Each entity's name, and its bidding zone's EIC code.")
    due: dict[str, TimeOfDay] = Field(default_factory=dict, description="When a zone's forecast of tomorrow is out.")
    key_env: VariableName = "ENTSOE_API_KEY"
    base_url: WebAddress = "https://web-api.tp.entsoe.eu/api"

    @property
    def lag(self) -> int:
        return 2

    @field_validator("zones")
    @classmethod
    def _codes_are_eic(cls, zones: dict[str, str]) -> dict[str, str]:
        for code in zones.values():
            if not re.fullmatch(r"[0-9A-Z-]{16}", code):
                raise ValueError(f"'{code}' is no EIC code. Give its 16 characters, as in DK1 = '10YDK-1--------W'.")
        return zones

    @model_validator(mode="after")
    def _due_names_zones(self) -> Self:
        for name in self.due:
            one_of("zone", tuple(self.zones))(name)
        return self


class Vendor(Section):
    """A source of weather."""

    name: str | None = Field(None, min_length=1, description="Its vendor's; sources with one name are one vendor.")


class WeatherFile(FileSource, Vendor):
    pass


class UrlWeather(UrlSource, Vendor):
    pass


class SqlWeather(SqlSource, Vendor):
    pass


class PythonWeather(PythonSource, Vendor):
    pass


class OpenMeteoSource(_Pulled, Vendor):
    kind: Literal["open-meteo"] = "open-meteo"
    variables: tuple[Annotated[str, AfterValidator(one_of("variable", WEATHER_VARIABLES))], ...] = Field(
        WEATHER_VARIABLES[:4]
    )
    models: str | None = Field(None, pattern=r"^\w+$", description="One weather model for past and future alike.")
    key_env: VariableName | None = Field(None, description="Environment variable with the key of a paid plan.")
    base_url: WebAddress | None = Field(None, description="A server of your own; {api} stands for each host's name.")


class Forecasts(Section):
    """A source of a vendor's or grid operator's forecasts, which are scored under its name."""

    name: str = Field(min_length=1)


class OutsideForecast(FileSource, Forecasts):
    pass


class UrlForecast(UrlSource, Forecasts):
    pass


class SqlForecast(SqlSource, Forecasts):
    pass


class PythonForecast(PythonSource, Forecasts):
    pass


class NyisoForecast(NyisoSource, Forecasts):
    pass


class IsoneForecast(IsoneSource, Forecasts):
    pass


class PjmForecast(PjmSource, Forecasts):
    pass


class ErcotForecast(ErcotSource, Forecasts):
    pass


class NemwebForecast(NemwebSource, Forecasts):
    pass


class ElexonForecast(ElexonSource, Forecasts):
    pass


class EiaForecast(EiaSource, Forecasts):
    pass


class EntsoeForecast(EntsoeSource, Forecasts):
    pass


def vendor_names(sources: "Sequence[WeatherSource]") -> list[str]:
    """One for each source. Without a name it goes by its path or kind; but very many such are stations, not vendors."""
    names = []
    uses: Counter[str] = Counter()
    for source in sources:
        if source.name:
            names.append(source.name)
        elif len(sources) > MOST_VENDORS:
            names.append("weather")
        else:
            name = getattr(source, "path", source.kind)
            uses[name] += 1
            names.append(name if uses[name] == 1 else f"{name} ({uses[name]})")
    if len(set(names)) > MOST_VENDORS:
        raise ValueError(f"there are over {MOST_VENDORS} vendors. Give one vendor's sources the same name.")
    return names


def by_kind(union: Any) -> BeforeValidator:
    """Validate a table as its own kind alone, so that an error's path holds only the user's keys."""
    tables = {table.model_fields["kind"].default: table for table in get_args(union)}
    known = one_of("kind", tuple(tables))

    def choose(given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        kind = known(given.get("kind", "file"))
        return tables[kind].model_validate(given)

    return BeforeValidator(choose)


_Own = FileSource | UrlSource | SqlSource | PythonSource
_Loads = (
    _Own
    | NyisoSource
    | AemoSource
    | EiaSource
    | EntsoeSource
    | IsoneSource
    | PjmSource
    | ErcotSource
    | NemwebSource
    | ElexonSource
)
_Weather = WeatherFile | UrlWeather | SqlWeather | PythonWeather | OpenMeteoSource
_Outside = (
    OutsideForecast
    | UrlForecast
    | SqlForecast
    | PythonForecast
    | NyisoForecast
    | IsoneForecast
    | PjmForecast
    | ErcotForecast
    | NemwebForecast
    | EntsoeForecast
    | ElexonForecast
    | EiaForecast
)

LoadSource = Annotated[_Loads, Field(discriminator="kind"), by_kind(_Loads)]
WeatherSource = Annotated[_Weather, Field(discriminator="kind"), by_kind(_Weather)]
InputSource = Annotated[_Own, Field(discriminator="kind"), by_kind(_Own)]
OutsideSource = Annotated[_Outside, Field(discriminator="kind"), by_kind(_Outside)]
