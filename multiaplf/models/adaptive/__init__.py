"""The default model; docs/adaptive-model.md has its mathematics."""

from multiaplf.models.adaptive.model import Adaptive

__all__ = ["Adaptive"]
