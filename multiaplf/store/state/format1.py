"""States written in format 1, put into today's terms.

Format 1 kept the models by position, and each learner had its own kind of queue.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from multiaplf.domain import Grid
from multiaplf.models.base import State
from multiaplf.models.learning import states
from multiaplf.models.learning.pending import Pending

_POSITIONAL = re.compile(r"(?P<home>(?:engine/\w+/)?)(?P<kind>model|joint)(?P<number>\d+)/")


def upgraded(state: State, models: Sequence[str], grid: Grid) -> State:
    """A pool's, a portfolio's or a saved forecaster's state. `models` are those that it was written with.

    A state in a later format passes unchanged.
    """
    converted = {}
    prefixes = {}
    for key, array in state.items():
        if found := _POSITIONAL.match(key):
            prefixes[found[0].rstrip("/")] = found
        elif re.fullmatch(r"inputs/\w+/step", key):
            converted[key.replace("/step", "/start")] = grid.hourly.start(array)
        else:
            converted[key] = array
    for prefix, found in prefixes.items():
        convert = _joint if found["kind"] == "joint" else _model
        model = models[int(found["number"])]
        home = f"{found['home']}{states.model_key(model)}/{found['kind']}"
        converted |= states.nest({home: convert(states.part(state, prefix))})
    return converted


def _model(old: State) -> State:
    new = {_adaptive_key(key): array for key, array in old.items()}
    if "origins" in old:  # the blend, or an outside forecast
        origins = new.pop("origins")
        waiting = new.pop("waiting")
        new |= _queue(origins, waiting if waiting.ndim == 4 else waiting[..., None])
    return new


def _adaptive_key(key: str) -> str:
    """The adaptive model may stand alone or inside the blend."""
    for old, new in {"reader/origin$": "origin", "reader/": "scaler/", "waiting/": "pending/"}.items():
        key = re.sub(f"^(adaptive/)?{old}", rf"\1{new}", key)
    return key


def _joint(old: State) -> State:
    # These were (K, H, slots), the newest first.
    waiting = np.stack([old["waiting_means"], old["waiting_stds"]], axis=-1).swapaxes(1, 2)[:, ::-1]
    return {
        "errors": old["errors"],
        "stds": old["stds"],
        "order": old["entities"],
        "entities": np.array(sorted(old["entities"].tolist()), dtype=str),
        **_queue(old["waiting_origins"][::-1], waiting),
    }


def _queue(origins: NDArray[np.int64], waiting: NDArray) -> State:
    """From records (K, slots, H, R), the newest last and NaN once settled."""
    count, _, lead_count, record_size = waiting.shape
    queue = Pending(lead_count, record_size).for_entities(np.full(count, -1))
    for slot, origin in enumerate(origins.tolist()):
        queue.put(waiting[:, slot])
        queue.age[:, queue.newest[0]] = origins[-1] - origin
    return {"origin": origins[-1:].copy(), **states.nest({"pending": queue.state()})}
