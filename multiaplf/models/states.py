"""The states of several parts as one flat set of named arrays."""

from collections.abc import Iterable, Mapping
from urllib.parse import quote

from multiaplf.models.base import State


def nest(parts: Mapping[str, State]) -> State:
    return {f"{part}/{name}": array for part, state in parts.items() for name, array in state.items()}


def part(state: State, name: str) -> State:
    prefix = f"{name}/"
    return {key.removeprefix(prefix): array for key, array in state.items() if key.startswith(prefix)}


def model_key(name: str) -> str:
    """Under which a state keeps all that is learned by and about that model. Users name some, so it is escaped."""
    return f"models/{quote(name, safe='')}"


def with_models(state: State, donor: State, names: Iterable[str]) -> State:
    """The state, with those models' parts taken from another, as is any part that it has never had."""
    prefixes = tuple(f"{model_key(name)}/" for name in names)
    kept = {key: array for key, array in state.items() if not key.startswith(prefixes)}
    return donor | kept
