"""A chunk's forecasts on their way to the journal."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from multiaplf.engine.issued.origin_forecast import OriginForecast
from multiaplf.engine.issued.tables import Outputs
from multiaplf.jobs.folding import shelves

_ROWS_AT_ONCE = 125_000  # of each model


class Spool:
    def __init__(self, blank: Outputs, folder: Path) -> None:
        self._blank = blank
        self._folder = folder
        self._pieces: list[OriginForecast] = []
        self._rows = self._batches = 0

    def keep(self, piece: OriginForecast) -> OriginForecast:
        """Take its numbers, and return its outline."""
        if self._rows >= _ROWS_AT_ONCE:
            self._shelve()
        self._pieces.append(piece)
        self._rows += piece.weather.size
        return piece.outline()

    def _shelve(self) -> None:
        batch = replace(self._blank, issues=self._pieces)
        for place, model in enumerate(batch.settings.models):
            shelves.put(self._file(place, self._batches), batch.forecasts(model))
        self._pieces = []
        self._rows = 0
        self._batches += 1

    def tables(self) -> Iterator[pa.Table]:
        """Model by model. Something must have been kept."""
        last = replace(self._blank, issues=self._pieces)
        for place, model in enumerate(last.settings.models):
            yield from (shelves.get(self._file(place, batch)) for batch in range(self._batches))
            yield last.forecasts(model)

    def _file(self, place: int, batch: int) -> Path:
        return self._folder / f"forecasts-{place}-{batch}"
