"""What the words in column names mean, in the languages that operators publish in."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache


def _ranked(text: str) -> list[str]:
    return text.split()


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


YEAR = _set("year yr yyyy jahr annee ano anno jaar")
MONTH = _set("month mo mm monat mois mes mese maand")
DAY = _set("day dy dd tag jour dia giorno dag")
HOUR = _set("hour hours hr he hb hh stunde heure heures hora ora uur godzina godz")
MINUTE = _set("minute minutes min")
PERIOD = _set("period periods periode periodo interval sp slot block isp ptu quarter")
STAMP = _set(
    "timestamp datetime date time stamp ts ds dt datum zeit uhrzeit zeitstempel fecha tijd mtu epoch unix utc gmt "
    "yyyymmdd"
)
TIME = STAMP | YEAR | DAY | HOUR | PERIOD
START = _set("start starting starts begin beginning from hb von ab beginn anfang debut inicio van")
END = _set("end ending ends ended he to until bis ende fin tot")
ISSUED = _set("issued issue origin published publish publication created updated modified vintage run made exported")
REVISED = _set("revision revised version inserted loaded uploaded received")
CALENDAR = YEAR | MONTH | DAY | HOUR | MINUTE | PERIOD | _set("week weekday weekend holiday dow dst lead season of is")

# Earlier words are the likelier to name the entity.
ENTITY = _ranked(
    "entity name meter mpan mprn nmi ean area subregion zone site building feeder substation station stn customer "
    "household authority respondent region location node series city state country account zahler gebiet perimetre id"
)
IDENTIFIER = _set("id ptid code number no nr index row unnamed key version revision latitude longitude lat lon")
KIND = _set("type variable metric measure parameter channel category item element direction register obis commodity")
TARIFF = _set("t f p ht nt hp hc tariff tarif tarief register rate peak offpeak piek dal normaal hoog laag")
REMARK = _set(
    "status quality flag verified estimated note notes comment comments remark remarks source unit units uom "
    "model timezone tz dst offset partial elevation"
)

POWER_UNITS = _set("w kw mw gw kva mva")
ENERGY_UNITS = _set("wh kwh mwh gwh")
UNITS = POWER_UNITS | ENERGY_UNITS
DRAWN = _set(
    "consumed imported forbrug forbrukning kulutus afname levering bezug netzbezug prelievo prelevata soutirage pobor "
    "prelevement pobrana zuzycie spotreba odber"
)
ENERGY = DRAWN | _set(
    "energy usage consumption verbrauch stromverbrauch verbruik consumo energie energia forbruk import"
)
ELECTRICITY = _set("electricity electric elektriciteit electricite electricidad elettricita strom stroom el sahko")
LOAD = ENERGY | _set(
    "load loads demand demande power last netzlast leistung charge consommation puissance demanda carga carico "
    "belasting zapotrzebowanie nd"
)
VALUE = _set("value values val y reading quantity wert valeur valor mean")
PLAIN = _set(
    "actual total system integrated metered measured hourly net gross electric electricity national average avg "
    "averaged active real rt market global in originalauflosungen berechnete auflosungen gesamt"
)
FORECAST = _set(
    "forecast forecasts forecasted fcst predicted prediction ahead stlf mtlf yhat prognose prognoza "
    "prevision previsione previsao prevista"
)
TOTAL = _set("total totals sum subtotal summe gesamt totaal totale")
SUMMARY = TOTAL | _set("average avg mean min max minimum maximum count")

TEMPERATURE = _set("temperature temperatures temp temperatur temperatura temperatuur drybulb dry t2m tair tmpf tmpc")
AIR = _set(
    "air hourly bulb outdoor outside ambient mean avg average deg degrees c f k celsius fahrenheit kelvin m luft lucht "
    "aussen buiten ute ulko ar aire aria do de del dell"
)
OTHER_TEMPERATURE = _set(
    "dew dewpoint taupunkt orvalho rocio rosee rugiada wet wetbulb apparent feels soil boden min max minimum maximum "
    "minima maxima minimale maximale massima"
)
WEATHER = TEMPERATURE | _set(
    "dew dewpoint wet humidity rh wind windspeed rain precipitation snow cloud pressure radiation irradiance ghi solar"
)
LONGER_THAN_HOURLY = _set("daily monthly weekly annual normals")
EXPORT = _set(
    "export exported returned surplus injection injectie teruglevering einspeisung immissione immessa vertida "
    "excedente excedentes oddanie oddana dodavka tuotanto produksjon opwek"
)
FUEL = _set(
    "hydro nuclear coal gas oil biomass lignite ccgt ocgt geothermal thermal nuc wnd kernenergie braunkohle "
    "steinkohle erdgas wasserkraft nucleaire charbon fioul hydraulique gaz carbon hidraulica"
)
OTHER_SUPPLY = _set(
    "aardgas kaasu plyn water wasser eau agua acqua vatten vesi heat warmte fernwarme fjernvarme therms"
)
MARKET = (EXPORT | FUEL) | _set(
    "price prices rrp lmp cost costs preis prix eur usd gbp tariff generation erzeugung production capacity "
    "flow interchange imputed adjusted residual residuallast inkl pump pumping pumpspeicher losses reactive kvar "
    "kvarh mvar voltage current frequency co2 emissions pv diff difference programada prijs pris hinta precio prezzo "
    "cena kosten"
)
OTHER_MEASURE = WEATHER | MARKET | {"percent"}
FILLER = _set("point speed relative bulb cover data local settlement delivery trading operating valid day and")

KNOWN = frozenset().union(
    TIME, START, END, ISSUED, CALENDAR, ENTITY, IDENTIFIER, UNITS, LOAD, VALUE, PLAIN, FORECAST, AIR,
    OTHER_TEMPERATURE, OTHER_MEASURE, LONGER_THAN_HOURLY, FILLER, KIND, REMARK,
)  # fmt: skip

# Signs, and words of scripts that have no spaces to split at.
_SPELLED_OUT = {
    r"(?i)(?<=w)h ?/ ?h(?![a-z])": "",  # MWh/h is MW
    r"(?i)temperat[a-z]*|lampotila|teplota|homerseklet": " temperature ",  # also within a compound
    r"(?<![\d.])1\.(8|29)\.\d(?!\d)|\bA\+": " import ",  # OBIS codes
    r"(?<![\d.])2\.(8|29)\.\d(?!\d)|\bA-(?![\w-])|(?i:feed.?in\b)": " export ",
    "%": " percent ",
    "実績|需要|負荷|负荷": " load ",
    "予測|予想|预测": " forecast ",
    "供給力": " capacity ",
}
_WORD_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=id\b)")
_UNIT = r"[kmg]?wh/h|[kmg]?wh?|[km]va"
_UNIT_IN_NAME = re.compile(rf"\s*[(\[]\s*({_UNIT}|[°º]?[cfk])\s*[)\]]|[\s_]+([kmg]wh?|[km]va)$", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"(?i)[°º] ?[cf]\b|℃|[€$£]|(?<![a-z])(?-i:N?m[3³]|GJ)(?![a-z\d])|[(\[](v|a|hz)[)\]]")
_UNIT_CELL = re.compile(rf"[(\[]?(in )?({_UNIT}|(deg ?|[°º])[cf]|%|mm|m/s|w/m.|utc|gmt)[)\]]?", re.IGNORECASE)


@lru_cache(maxsize=4096)
def of(name: str) -> frozenset[str]:
    """The lower-case words of a name, without accents: 'HourEnding' and 'HOURENDING' both give hour and ending."""
    plain = without_accents(name[:200])
    for sign, spelled in _SPELLED_OUT.items():
        plain = re.sub(sign, spelled, plain)
    found: list[str] = []
    for word in re.findall(r"[^\W_]+", _WORD_BREAK.sub(" ", plain).casefold()):
        for part in [word] if word in KNOWN else re.findall(r"\d+|\D+", word):
            found += _unglued(part) or [part]
    return frozenset(found)


@lru_cache(maxsize=4096)
def _unglued(word: str) -> tuple[str, ...]:
    """The known words that it is made of; none if it has another part."""
    if word in KNOWN:
        return (word,)
    for cut in range(len(word) - 2, 2, -1):
        if word[:cut] in KNOWN and (len(word) - cut > 2 or word[cut:] in ("id", "mw")):
            rest = _unglued(word[cut:])
            if rest:
                return (word[:cut], *rest)
    return ()


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))


def is_unit(cell: str) -> bool:
    return bool(_UNIT_CELL.fullmatch(cell))


def has_other_unit(text: str) -> bool:
    """One in which no electric load is measured, such as °C or m³."""
    return bool(_OTHER_UNIT.search(text))


def may_be_place(name: str, beside: frozenset[str] = frozenset()) -> bool:
    """Whether it has a word that is no measure's, as 'Wind Hill' and 'Pump Station' have.

    The words of the loads `beside` it don't count: next to 'Hall import', 'Hall export' is no other place.
    """
    own = of(name) - beside - OTHER_SUPPLY
    if len(own & OTHER_MEASURE) > 1:
        return False
    return any(len(word) > 2 and (word not in KNOWN or word in ENTITY) for word in own)


def of_all(names: Iterable[str]) -> frozenset[str]:
    return frozenset().union(*map(of, names))


def is_no_place(name: str) -> bool:
    return bool(of(name) & (TEMPERATURE - {"dry"} | {"price", "humidity"})) and not may_be_place(name)


def without_unit(name: str) -> str:
    return _UNIT_IN_NAME.sub("", name).strip() or name
