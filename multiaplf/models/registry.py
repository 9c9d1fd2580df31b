"""Models by name."""

from collections.abc import Callable

from multiaplf.models.base import Model
from multiaplf.settings.schema import BLEND, NAIVE, PUBLISHED_MODELS, Settings

Builder = Callable[[str, Settings], Model]


def build_model(name: str, settings: Settings) -> Model:
    """A model that has learned nothing. Each is imported on demand, to keep start-up short."""
    if name == "adaptive":
        from multiaplf.models.adaptive import Adaptive

        return Adaptive(settings.lead_count)
    if name == BLEND:
        from multiaplf.models.adaptive import Adaptive
        from multiaplf.models.blend import Blend
        from multiaplf.models.chronos import Chronos

        leads = settings.lead_count
        return Blend(Adaptive(leads), Chronos(leads, settings.chronos_weights), leads)
    if name in PUBLISHED_MODELS:
        from multiaplf.models.published import MultiAplf

        return MultiAplf(settings.lead_count, variant=name, **settings.published.model_dump())
    if name == NAIVE:
        from multiaplf.models.naive import SeasonalNaive

        return SeasonalNaive(settings.lead_count)
    from multiaplf.models.outside import OutsideForecaster

    return OutsideForecaster(settings.lead_count, name)
