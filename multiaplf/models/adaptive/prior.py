"""What is known of load before any is seen: a small fixed network that second-guesses the views.

benchmarks/fit_prior.py fits it, and must be run again after any change to its inputs.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import zip_longest

import numpy as np

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.adaptive.day_matrix import DAYS, by_day
from multiaplf.models.adaptive.drivers import DAY_KINDS, RAW, SLOW, SMOOTH, day_kinds
from multiaplf.models.adaptive.features import Groups
from multiaplf.models.adaptive.views import GAIN, Context, View, day_mean, last_and_ahead, shifted
from multiaplf.models.base import Floats

Widths = tuple[tuple[str, int], ...]

_FURTHEST_LEAD = 7 * DAY  # that the network was fitted on; later ones are treated like it
_ANGLE = 2 * np.pi * np.arange(DAY) / DAY
_CLOCK = np.array([wave(cycles * _ANGLE) for cycles in (1, 2) for wave in (np.cos, np.sin)], np.float32)

# The views' features that are not differences of load, or that depend on the hemisphere.
_LEFT_OUT = {
    "corrected": {"surprises by season"},
    "direct": {
        "kind of day",
        "kind of the last day",
        "day off a week before",
        "season",
        "temperature",
        "temperature two hours later",
        "temperature over the day",
        "temperature on the last day",
        "smoothed temperature on the last day",
        "smoothed temperature in the last hour",
        "effects",
        "further weather's effect on the last day",
        "effects in the last hour",
        "pool's weather",
        "pool's weather on the last day",
    },
    "like_days": {"kind of day"},
}


@dataclass(frozen=True)
class PriorInputs:
    """What the network is told. Nothing in it names a place or a time of year."""

    centre: Floats  # (K, H): the forecast to correct
    unit: Floats  # (K, H): its usual |error|
    values: Floats  # (F, K, H)
    widths: Widths  # the name and size of each group of values


def describe(
    context: Context,
    views: Mapping[str, View],
    centre: Floats,
    rivals: Groups,
    unit: Floats,
    record: Groups,
    misses: Groups,
) -> PriorInputs:
    """`rivals` are other forecasts less `centre`; `record` and `misses` say how it has fared. Each is (n, K, H)."""
    differences = {f"rival: {name}": group for name, group in rivals.items()}
    for view, seen in views.items():
        wanted = (name for name in seen.features.rows if name not in _LEFT_OUT[view])
        differences |= {f"{view}: {name}": seen.features[name] for name in wanted}
    differences |= {f"miss: {name}": GAIN * group for name, group in misses.items()}
    around = context.stack(_around_centre(context, by_day(centre), by_day(views["like_days"].base)))
    around.values[...] *= GAIN
    differences |= {name: around[name] for name in around.rows}
    setting = context.stack(_setting(context))
    values = np.concatenate([*differences.values(), setting.values, *record.values()])
    scaled = values[: sum(map(len, differences.values()))]
    scaled /= 2 * GAIN * unit
    np.arcsinh(scaled, out=scaled)
    return PriorInputs(centre, unit, values, _widths(differences) + setting.widths + _widths(record))


def _widths(groups: Groups) -> Widths:
    return tuple((name, len(group)) for name, group in groups.items())


def _around_centre(context: Context, centre: Floats, like_median: Floats) -> Groups:
    """Where the centre lies among the recent loads, which is what tells a plant's regimes from a zone's drift."""
    like = context.like_days[:, :, 1:]
    week = context.loads[:, -7:]
    by_recency = week.swapaxes(0, 1)[::-1, :, None]
    disagreement = like_median - centre
    return {
        "like days in order of size": np.sort(like, axis=0) - centre,
        "second and third like day": like[1:3] - centre,
        "like days over the day": day_mean(like[:3] - centre),
        "scatter of like days": np.abs(like - like_median).sum(axis=0, keepdims=True) / len(like),
        "three weeks before": (context.loads[:, context.weeks_ago(3)] - centre)[None],
        "last seven days": by_recency - centre,
        "means of the last seven days": day_mean(by_recency - context.usual),
        "week's lowest and highest": np.array([week.min(axis=(1, 2)), week.max(axis=(1, 2))])[..., None, None] - centre,
        "centre at neighbouring hours": np.array([shifted(centre, hours) for hours in (-2, -1, 1, 2)]) - centre,
        "disagreement at neighbouring hours": np.array([shifted(disagreement, hours) for hours in (-1, 1)]),
        "disagreement over the day": day_mean(disagreement)[None],
    }


def _setting(context: Context) -> Groups:
    """The calendar, the temperature, and where each hour lies in the entity's usual day."""
    temperature = context.drivers[[RAW.start, SMOOTH.start, SLOW.start], :, DAYS - 1 :]
    last, ahead = last_and_ahead(temperature)
    kinds = context.drivers[DAY_KINDS]
    usual = context.usual
    last_day = context.loads[:, -1:]
    shape = {
        "usual load over its mean": usual - day_mean(usual),
        "usual load over the hour before": usual - usual.take(np.arange(-1, DAY - 1), axis=-1),
        "usual load over its lowest": usual - usual.min(axis=-1, keepdims=True),
        "usual load under its highest": usual.max(axis=-1, keepdims=True) - usual,
        "last day's load over its lowest": last_day - last_day.min(axis=-1, keepdims=True),
    }
    local_hours = (context.origin_hour[:, None, None] + np.arange(DAY)) % DAY
    return {
        "kind of day": kinds[:, :, DAYS:],
        "kind of the last day": kinds[day_kinds("day off", "holiday"), :, DAYS - 1 : DAYS],
        "holiday a week before": kinds[day_kinds("holiday")][:, :, context.weeks_ago(1)],
        "temperature": ahead / 2,
        "temperature over the last day's": ahead - last,
        "has temperature": (last[:1, ..., -1:] != 0).astype(np.float32),
        **{name: np.tanh(2 * difference)[None] for name, difference in shape.items()},
        "time of day": _CLOCK[:, local_hours],
        **_lead_features(context.days_ahead),
    }


@cache
def _lead_features(days_ahead: int) -> Groups:
    leads = np.arange(1, 1 + DAY * days_ahead).clip(max=_FURTHEST_LEAD).reshape(1, 1, -1, DAY)
    return {"logarithm of the lead": np.log(leads) / 2, "inverse of the lead": 1 / leads}


@cache
def _layers(widths: Widths) -> list[Floats]:
    """Each layer's weights, with its biases as the last column, provided that they were fitted on these inputs."""
    stored = json.loads(files(__package__).joinpath("prior.json").read_text(encoding="utf-8"))
    for fitted, given in zip_longest(stored["inputs"].items(), widths):
        if fitted != given:
            raise ValueError(f"the prior was fitted on {fitted} where it is given {given}: run benchmarks/fit_prior.py")
    return [np.array(layer, np.float32) / 1000 for layer in stored["thousandths"]]


def predict(inputs: PriorInputs) -> tuple[Floats, Floats, Floats]:
    """The correction to the centre, and the |error| to expect below and above it; each (K, H), in the inputs' unit."""
    *hidden, last = _layers(inputs.widths)
    signal = inputs.values.reshape(len(inputs.values), -1)
    for layer in hidden:
        signal = (layer[:, :-1] @ signal + layer[:, -1:]).clip(0, np.inf)
    outputs = (last[:, :-1] @ signal + last[:, -1:]).reshape(3, *inputs.unit.shape)
    below, above = np.exp(outputs[1:].clip(-3, 3))
    return outputs[0], below, above
