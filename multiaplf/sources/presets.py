"""Ready settings for a grid: its zones, where their people live, and where its loads are published."""

from copy import deepcopy
from dataclasses import dataclass
from importlib.resources import files
from tomllib import loads
from typing import Any

from multiaplf.errors import InputError
from multiaplf.settings.base import suggestion

WEATHER_TERMS = (
    "Weather comes from Open-Meteo.com under CC BY 4.0: credit it wherever you publish forecasts or reports. "
    "Its free service is for non-commercial use only. Otherwise buy a plan (Professional, for past weather), "
    'put its key in OPEN_METEO_API_KEY and add key_env = "OPEN_METEO_API_KEY" to the weather source.'
)


@dataclass(frozen=True)
class Preset:
    settings: dict[str, Any]
    notice: str  # the keys to set, and the terms that come with the data


def _presets() -> dict[str, Preset]:
    grids = loads(files("multiaplf.sources").joinpath("presets.toml").read_text(encoding="utf-8"))
    notices = {name: grid.pop("notice") for name, grid in grids.items()}
    for grid in grids.values():
        grid["weather"] = [{"kind": "open-meteo"}]
        for entity in grid["entities"].values():
            keys = ("latitude", "longitude", "weight")
            entity["locations"] = [dict(zip(keys, place, strict=False)) for place in entity["locations"]]
    return {name: Preset(grid, f"{notices[name]}\n{WEATHER_TERMS}") for name, grid in grids.items()}


PRESETS = _presets()


def preset(name: str) -> Preset:
    if name.casefold() not in PRESETS:
        raise InputError(f"unknown preset '{name}'.{suggestion(name, PRESETS)} The presets are: {', '.join(PRESETS)}.")
    return deepcopy(PRESETS[name.casefold()])
