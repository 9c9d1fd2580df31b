"""Multi-APLF (Zaballa, Álvarez and Mazuelas) and its single-entity forerunner, APLF."""

from multiaplf.models.published.model import MultiAplf

__all__ = ["MultiAplf"]
