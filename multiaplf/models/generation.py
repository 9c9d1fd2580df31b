"""What solar and wind plants give. Series are by hour, from PAST hours before the origin."""

from dataclasses import dataclass

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.gaps import bridge, fill
from multiaplf.models.base import PAST, Floats

_FULL_SUN, _BRIGHTEST = 1000, 1.2  # W/m², and times that
# A turbine's curve as ramps, in units of the site's mean wind, so that neither the unit nor the mast's height matters.
_RAMP_STARTS, _RAMP_WIDTH = np.array([0.4, 0.8, 1.2, 1.6]), 0.4
USUAL_SHARES = {"solar": np.array([1.0]), "wind": np.array([0.12, 0.38, 0.4, 0.1])}
"""Of a plant's capacity, for each series of its shape."""

_DOUBT = 0.3  # of each share of a declared capacity
_HOURS_ALIKE = 6  # so many neighbouring hours tell as much as one


def shape(kind: str, weather: Floats) -> Floats:
    """(n, K, hours), from the irradiance or the wind speed (K, hours). Where that is missing it is guessed."""
    count = weather.shape[1]
    whole_days = np.pad(weather, [(0, 0), (0, -count % DAY)], constant_values=np.nan)
    values = fill(bridge(whole_days))[:, :count].clip(0)
    if kind == "solar":
        return (values / _FULL_SUN).clip(max=_BRIGHTEST)[None]
    speed = values / (values.mean(axis=1, keepdims=True) + np.finfo(float).tiny)
    return (np.add.outer(-_RAMP_STARTS, speed) / _RAMP_WIDTH).clip(0, 1)


@dataclass(frozen=True)
class Plant:
    kind: str
    capacity: float | None
    shape: Floats  # (n, hours), had it always run
    running: np.ndarray  # (hours,)


def outputs(plants: list[Plant], net: Floats, day_off: np.ndarray, controls: list[Floats]) -> list[Floats]:
    """What each of one entity's plants gives, with capacities that the window's `net` loads have refined.

    Loads are compared with those of the same hour on like days. So the evidence is a bright day beside a dull one,
    and the days since a plant started beside those before. `controls` are other causes, such as the temperature.
    """

    own = np.concatenate([plant.shape * plant.running for plant in plants])
    is_known = np.isfinite(net)
    # Before a plant ran, the load shows how it answers the same weather by itself.
    before = [plant.shape for plant in plants if (is_known & ~plant.running[:PAST]).sum() > 7 * DAY]
    terms = np.vstack([each[..., :PAST] for each in (own, *before, *controls)])
    groups = (np.arange(PAST) % DAY + DAY * day_off[:PAST])[is_known]
    rows = _less_group_means(np.vstack([terms, -net])[:, is_known].T, groups)

    declared = np.concatenate([(plant.capacity or 0) * USUAL_SHARES[plant.kind] for plant in plants])
    size = np.abs(net[is_known]).max(initial=0) + declared.sum() + np.finfo(float).eps
    capacities = _refined(declared, rows[:, :-1], rows[:, -1], size)
    ends = np.cumsum([len(plant.shape) for plant in plants])[:-1]
    return [part.sum(axis=0) for part in np.split(capacities[:, None] * own, ends)]


def _refined(declared: Floats, design: Floats, target: Floats, size: float) -> Floats:
    """The weights of the design's first columns: drawn to the `declared` ones, where 0 is unknown, and never negative.

    The other columns' weights are all but free. `size` is about the most that any can be.
    """
    from scipy.optimize import lsq_linear  # slow to import, and few workspaces have plants

    left = target - design @ np.linalg.lstsq(design, target)[0]
    # With few loads, a close fit is chance.
    noise = np.sqrt(_HOURS_ALIKE * (left @ left + (size / 10) ** 2) / max(len(left) - 2 * DAY, 1))
    others = np.zeros(design.shape[1] - len(declared))
    prior = np.append(declared, others)
    doubt = np.append(np.where(declared > 0, _DOUBT * declared, size), others + 3 * size)
    lowest = np.append(np.zeros(len(declared)), others - np.inf)
    fit = lsq_linear(
        np.vstack([design / noise, np.diag(1 / doubt)]) * size,
        np.append(target / noise, prior / doubt),
        bounds=(lowest, np.inf),
        method="bvls",
    )
    return size * fit.x[: len(declared)]


def _less_group_means(rows: Floats, groups: np.ndarray) -> Floats:
    is_member = groups == np.unique(groups)[:, None]
    return rows - is_member.T @ (is_member @ rows / is_member.sum(axis=1, keepdims=True))
