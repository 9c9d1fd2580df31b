"""Ready settings for a grid: its zones, where their people live, and where its loads and forecasts are published."""

from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from tomllib import loads
from typing import Any
from zoneinfo import ZoneInfo

from multiaplf.errors import InputError
from multiaplf.settings.base import suggestion

WEATHER_TERMS = (
    "Weather comes from Open-Meteo.com under CC BY 4.0: credit it wherever you publish forecasts or reports. "
    "Its free service is for non-commercial use only. Otherwise buy a plan (Professional, for backfills), "
    'put its key in OPEN_METEO_API_KEY and add key_env = "OPEN_METEO_API_KEY" to the weather source.'
)
ENTSOE_TERMS = (
    "Put a free token in ENTSOE_API_KEY: register at transparency.entsoe.eu, ask transparency@entsoe.eu for "
    "\"Restful API access\", and make the token in your account's settings. Days and the origin are the market's (CET)."
)
MARKET_TIME = "Europe/Brussels"


@dataclass(frozen=True)
class Preset:
    settings: dict[str, Any]
    notice: str  # the keys to set, and the terms that come with the data


def _read(name: str) -> dict[str, Any]:
    return loads(files("multiaplf.sources").joinpath(f"{name}.toml").read_text(encoding="utf-8"))


def european_zones() -> dict[str, dict[str, str]]:
    return _read("european_zones")


PRESETS = (*_read("presets"), *european_zones())


def preset(name: str, resolution: str | None = None) -> Preset:
    """For a workspace at that `resolution`; by default, at the preset's own."""
    key = name.casefold()
    if key not in PRESETS:
        raise InputError(f"unknown preset '{name}'.{suggestion(name, PRESETS)} The presets are: {', '.join(PRESETS)}.")
    grid = _read("presets").get(key) or _european(key)
    if resolution not in (None, "1h"):
        grid["loads"] = [source for source in grid["loads"] if source["kind"] != "eia"]  # its loads are hourly
    if not grid["loads"]:
        raise InputError(f"the preset {key} has only hourly loads. Leave out --resolution.")
    for entity in grid["entities"].values():
        places = entity.get("locations") or _read("population_points")[key]
        entity["locations"] = [dict(zip(("latitude", "longitude", "weight"), place, strict=False)) for place in places]
    notice = grid.pop("notice")
    return Preset({"combine": True, **grid, "weather": [{"kind": "open-meteo"}]}, f"{notice}\n{WEATHER_TERMS}")


def _european(key: str) -> dict[str, Any]:
    zone = european_zones()[key]
    source = {"kind": "entsoe", "zones": {key.upper(): zone["code"]}}
    # The market's day is the same everywhere, while people keep their own hours.
    winter = datetime(2025, 1, 1)
    keeps_market_time = ZoneInfo(zone["timezone"]).utcoffset(winter) == ZoneInfo(MARKET_TIME).utcoffset(winter)
    return {
        "notice": ENTSOE_TERMS,
        "timezone": zone["timezone"] if keeps_market_time else MARKET_TIME,
        "country": zone["country"],
        "unit": "MW",
        "resolution": zone["resolution"],
        "horizon": "next-day",
        "loads": [source],
        "outside_forecasts": [{"name": "operator", **source}],
        "entities": {key.upper(): {} if keeps_market_time else {"timezone": zone["timezone"]}},
    }
