"""Models by name, and what the engine must know about each."""

from collections.abc import Callable
from dataclasses import dataclass

from multiaplf.models.base import Model
from multiaplf.settings.schema import BLEND, COMBINED, NAIVE, PEERS, PUBLISHED_MODELS, Settings

BASELINE = NAIVE
"""The model that always runs: the yardstick for skill, and the forecast of last resort."""

Builder = Callable[[str, Settings, int], Model]
"""Makes the named model, for so many hours ahead, with nothing learned."""


# Each model is imported on demand, to keep start-up short.


def _adaptive(name: str, settings: Settings, hours: int) -> Model:
    from multiaplf.models.adaptive import Adaptive

    return Adaptive(hours)


def _blend(name: str, settings: Settings, hours: int) -> Model:
    from multiaplf.models.adaptive import Adaptive
    from multiaplf.models.blend import Blend
    from multiaplf.models.chronos import Chronos

    return Blend(Adaptive(hours), Chronos(hours, settings.chronos_weights), hours)


def _published(name: str, settings: Settings, hours: int) -> Model:
    from multiaplf.models.published import MultiAplf

    return MultiAplf(hours, variant=name, **settings.published.model_dump())


def _naive(name: str, settings: Settings, hours: int) -> Model:
    from multiaplf.models.naive import SeasonalNaive

    return SeasonalNaive(hours)


def _outside(name: str, settings: Settings, hours: int) -> Model:
    from multiaplf.models.outside import OutsideForecaster

    if name not in (forecast.name for forecast in settings.outside_forecasts):
        raise LookupError(f"'{name}' is neither one of our models nor an outside forecast")
    return OutsideForecaster(hours, name)


@dataclass(frozen=True)
class ModelSpec:
    build: Builder = _outside
    # Raise it when a state learned by the old code should no longer be used. Workspaces then learn that model again.
    # A saved Forecaster has no history to learn from, so `restore` must still read the old arrays.
    version: int = 1
    settings: tuple[str, ...] = ()  # the keys that shape what it learns, beyond those that shape every model
    dense: bool = False  # it gives the covariance between its entities itself, so they must fit in one pool
    is_typical: bool = False  # it forecasts something like a median, which must be corrected to give a mean
    is_bounded: bool = True  # another's forecast is scored as it came
    falls_back: bool = True  # where it fails as the main model, the baseline stands in


SPECS = {
    "adaptive": ModelSpec(_adaptive, version=4, is_typical=True),
    BLEND: ModelSpec(_blend, version=4, settings=("chronos_weights",), is_typical=True),
    NAIVE: ModelSpec(_naive),
    **dict.fromkeys(PUBLISHED_MODELS, ModelSpec(_published, settings=("published",), dense=True)),
}


def spec(name: str, settings: Settings) -> ModelSpec:
    """Any other name is somebody else's forecast. A peer is judged on its own forecasts alone."""
    if name == COMBINED and settings.components:
        return ModelSpec(version=1, is_typical=True)
    return SPECS.get(name) or ModelSpec(is_bounded=False, falls_back=name not in PEERS)


def build_model(name: str, settings: Settings, hours: int) -> Model:
    """Not the combination, which is made of the others' forecasts."""
    return spec(name, settings).build(name, settings, hours)
