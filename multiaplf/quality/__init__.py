"""The screen that judges each load against its entity's own history. NumPy in, NumPy out."""

from multiaplf.quality.screen import VERSION, Screen
from multiaplf.quality.verdicts import HELD, MEANING, Verdict

__all__ = ["HELD", "MEANING", "VERSION", "Screen", "Verdict"]
