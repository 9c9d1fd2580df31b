"""Other methods, for `multiaplf compare` alone. Each imports its library only when it is built."""

from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from multiaplf.errors import InputError, install_line
from multiaplf.models.base import Model
from multiaplf.models.registry import build_model
from multiaplf.settings.schema import BLEND, PEERS, Settings


class Need(NamedTuple):
    module: str
    extra: str


NEEDS = {
    "chronos-2": Need("chronos", "chronos"),
    BLEND: Need("chronos", "chronos"),
    "lightgbm": Need("lightgbm", "lightgbm"),
    "mtgp": Need("gpytorch", "mtgp"),
    "nhits": Need("neuralforecast", "nhits"),
    "var": Need("statsmodels", "var"),
}


def check_installed(names: list[str]) -> None:
    if missing := [name for name in names if name in NEEDS and find_spec(NEEDS[name].module) is None]:
        extras = sorted({NEEDS[name].extra for name in missing})
        raise InputError(f"A library is missing for: {', '.join(missing)}. {install_line(*extras)}")


def build_contender(name: str, settings: Settings, hours: int) -> Model:
    """A peer or one of our own models. Libraries and weights are loaded now, so that no clock counts them."""
    if name in ("chronos-2", BLEND):
        from multiaplf.models.chronos import Chronos, pipeline

        pipeline(settings.chronos_weights)
        if name != BLEND:
            return Chronos(hours, settings.chronos_weights)
    if name in PEERS:
        from multiaplf.peers.refitted import Refitted

        return Refitted(import_module(f"multiaplf.peers.{name}").Method(), hours)
    return build_model(name, settings, hours)
