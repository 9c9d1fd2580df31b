"""The one rule by which forecasts are ranked: the absolute error in % of the mean |load|, on steps that both have."""

from multiaplf.scorecard.card import By, scorecard
from multiaplf.scorecard.words import caveats, described, of_vendors, readable, verdicts

__all__ = ["By", "caveats", "described", "of_vendors", "readable", "scorecard", "verdicts"]
