"""The `[costs]` table: what it costs to have bid too little or too much."""

from typing import Self

from pydantic import Field, model_validator

from multiaplf.settings.read_options import ReadOptions


class Costs(ReadOptions):
    """Each is for a unit of energy: the loads' unit for an hour."""

    short: float | None = Field(None, ge=0, description="By which the load exceeds the bid.")
    long: float | None = Field(None, ge=0, description="By which the bid exceeds the load.")
    path: str | None = Field(None, min_length=1, description="A table of both by timestamp, which wins over those.")

    @model_validator(mode="after")
    def _both_are_given(self) -> Self:
        if (self.short is None) != (self.long is None) or (self.short is None and not self.path):
            raise ValueError("give both short and long, or the path of a table with timestamp, short and long.")
        if self.short == self.long == 0:
            raise ValueError("short and long are both 0, so no bid is better than another. Raise one.")
        return self
