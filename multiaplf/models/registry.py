"""Models by name."""

from multiaplf.models.base import Model
from multiaplf.settings.schema import NAIVE, PUBLISHED_MODELS, Settings


def build_model(name: str, settings: Settings) -> Model:
    """A model that has learned nothing. Each is imported on demand, to keep start-up short."""
    if name == "adaptive":
        from multiaplf.models.adaptive import Adaptive

        return Adaptive(settings.lead_count)
    if name in PUBLISHED_MODELS:
        from multiaplf.models.published import MultiAplf

        return MultiAplf(settings.lead_count, variant=name, **settings.published.model_dump())
    if name == NAIVE:
        from multiaplf.models.naive import SeasonalNaive

        return SeasonalNaive(settings.lead_count)
    from multiaplf.models.outside import OutsideForecaster

    return OutsideForecaster(settings.lead_count, name)
