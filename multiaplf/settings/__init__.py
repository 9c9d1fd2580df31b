"""Validated settings."""

from multiaplf.settings.loading import load_settings, validated
from multiaplf.settings.schema import Settings

__all__ = ["Settings", "load_settings", "validated"]
