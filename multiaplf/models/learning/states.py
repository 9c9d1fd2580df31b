"""The states of several parts as one flat set of named arrays."""

from collections.abc import Iterable, Mapping
from typing import Protocol
from urllib.parse import quote

from multiaplf.models.base import State


class Stateful(Protocol):
    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


def nest(parts: Mapping[str, State]) -> State:
    return {f"{part}/{name}": array for part, state in parts.items() for name, array in state.items()}


def part(state: State, name: str) -> State:
    prefix = f"{name}/"
    return {key.removeprefix(prefix): array for key, array in state.items() if key.startswith(prefix)}


def save(learners: Mapping[str, Stateful]) -> State:
    return nest({key: learner.state() for key, learner in learners.items()})


def restore(learners: Mapping[str, Stateful], state: State) -> None:
    """A learner that the state lacks is left as it is: the state may be older than it."""
    for key, learner in learners.items():
        if stored := part(state, key):
            learner.restore(stored)


def model_key(name: str) -> str:
    """Under which a state keeps all that is learned by and about that model. Users name some, so it is escaped."""
    return f"models/{quote(name, safe='')}"


def with_models(state: State, retrained: State, names: Iterable[str]) -> State:
    """The state, with those models' parts taken from another, as is any part that it has never had."""
    prefixes = tuple(f"{model_key(name)}/" for name in names)
    kept = {key: array for key, array in state.items() if not key.startswith(prefixes)}
    return retrained | kept
