"""The states of several parts as one flat set of named arrays."""

from collections.abc import Mapping

from multiaplf.models.base import State


def nest(parts: Mapping[str, State]) -> State:
    return {f"{part}/{name}": array for part, state in parts.items() for name, array in state.items()}


def part(state: State, name: str) -> State:
    prefix = f"{name}/"
    return {key.removeprefix(prefix): array for key, array in state.items() if key.startswith(prefix)}
