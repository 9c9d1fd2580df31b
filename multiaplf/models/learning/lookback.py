"""Windows with a longer past, for models that read further back than the engine shows them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from multiaplf.models.base import PAST, Calendar, State, Window
from multiaplf.models.learning import states
from multiaplf.models.learning.roster import former_rows, realign

_NO_STEPS = np.empty((0, 0), np.float32)


class Lookback:
    """Remembers up to `length` steps of loads, weather and calendar. Where windows overlap, the newer is believed."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._origin = 0
        self._entities: tuple[str, ...] = ()
        self._past: State = {}

    def extend(self, window: Window) -> Window:
        """The window, with the remembered steps put before its own."""
        rows = former_rows(self._entities, window.entities)
        remembered = self._past.get("loads", _NO_STEPS).shape[1]
        end = max(remembered + window.origin - self._origin - PAST, 0)
        # After a break longer than a window, what is remembered no longer joins on.
        older = slice(max(end - (self._length - PAST), 0), end) if end <= remembered else slice(0, 0)

        def joined(name: str, own: NDArray[Any], blank: float) -> NDArray[Any]:
            if name in self._past:
                return np.hstack([realign(self._past[name][:, older], rows, blank), own])
            return np.hstack([np.full((len(own), older.stop - older.start), blank, own.dtype), own])

        weather = {
            name: joined(f"weather/{name}", values.astype(np.float32), np.nan)
            for name, values in window.weather.items()
        }
        calendar = Calendar(**{name: joined(name, values, 0) for name, values in vars(window.calendar).items()})
        loads = joined("loads", window.loads.astype(np.float32), np.nan)
        return replace(window, loads=loads, weather=weather, calendar=calendar)

    def learn(self, window: Window) -> Window:
        """Remember the window, and return it extended."""
        long = self.extend(window)
        arrays = {"loads": long.loads, **vars(long.calendar), **states.nest({"weather": dict(long.weather)})}
        self._past = {name: values[:, : long.loads.shape[1]] for name, values in arrays.items()}
        self._origin, self._entities = window.origin, window.entities
        return long

    def state(self) -> State:
        past = {f"past/{name}": values.copy() for name, values in self._past.items()}
        return {"origin": np.array(self._origin), "entities": np.array(self._entities, dtype=str), **past}

    def restore(self, state: State) -> None:
        self._origin = int(state["origin"])
        self._entities = tuple(state["entities"].tolist())
        self._past = {name: values.copy() for name, values in states.part(state, "past").items()}
