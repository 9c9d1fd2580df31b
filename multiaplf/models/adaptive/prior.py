"""What is known of load before any is seen: a small fixed network that second-guesses the views.

benchmarks/fit_prior.py fits it, and must be run again after any change to its inputs.
"""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from multiaplf.clock import STEPS_PER_DAY as DAY
from multiaplf.models.adaptive.drivers import DAY_KINDS, RAW, SLOW, SMOOTH
from multiaplf.models.adaptive.grid import DAYS
from multiaplf.models.adaptive.views import GAIN, Scene, View, day_mean, stack
from multiaplf.models.base import Floats

_ANGLE = 2 * np.pi * np.arange(DAY) / DAY
_CLOCK = np.array([wave(cycles * _ANGLE) for cycles in (1, 2) for wave in (np.cos, np.sin)], np.float32)


@dataclass(frozen=True)
class Case:
    """What the network is told. Nothing in it names a place or a time of year."""

    centre: Floats  # (K, H): the forecast to correct
    unit: Floats  # (K, H): its usual |error|
    inputs: Floats  # (F, K, H)


def describe(scene: Scene, seen: list[View], centre: Floats, options: Floats, unit: Floats, record: Floats) -> Case:
    """`options` are other forecasts less `centre`, and `record` says how forecasts have fared; both are (n, K, H)."""
    corrected, direct, like = (view.features for view in seen)
    # The slices leave out features that are not differences of load, or that depend on the hemisphere.
    differences = np.concatenate([options, corrected[:-6], direct[:14], like[: -DAY_KINDS.stop]])
    differences /= 2 * GAIN * unit
    temperature = scene.drivers[[RAW.start, SMOOTH.start, SLOW.start], :, DAYS - 1 :]
    now, last = temperature[:, :, 1:], temperature[:, :, :1]
    usual, yesterday = scene.usual, scene.loads[:, -1:]
    mean = day_mean(usual)
    shape = [usual - mean, usual - np.roll(usual, 1, axis=-1), usual - usual.min(axis=-1, keepdims=True)]
    shape += [usual.max(axis=-1, keepdims=True) - usual, yesterday - yesterday.min(axis=-1, keepdims=True)]
    leads = np.arange(1, 1 + centre.shape[1]).reshape(1, 1, -1, DAY)
    context = stack(
        scene,
        scene.drivers[DAY_KINDS, :, DAYS:],
        scene.drivers[DAY_KINDS, :, DAYS - 1 : DAYS][[0, 5]],
        scene.drivers[DAY_KINDS, :, scene.weeks_ago(1)][5:6],
        now / 2,
        now - last,
        (last[:1, ..., -1:] != 0).astype(np.float32),
        np.tanh(2 * np.array(shape)),
        _CLOCK[:, (scene.origin_hour[:, None, None] + np.arange(DAY)) % DAY],
        np.log(leads) / 2,
        1 / leads,
    )
    return Case(centre, unit, np.concatenate([np.arcsinh(differences), context, record]))


@cache
def _layers() -> list[Floats]:
    """Each layer's weights, with its biases as the last column."""
    stored = tomllib.loads(files(__package__).joinpath("prior.toml").read_text())
    return [np.array(layer, np.float32) / 1000 for layer in stored["thousandths"]]


def consult(case: Case) -> tuple[Floats, Floats]:
    """The correction to the centre, and the |error| to expect after it; both in the case's unit."""
    *hidden, last = _layers()
    signal = case.inputs.reshape(len(case.inputs), -1)
    for layer in hidden:
        signal = np.maximum(layer[:, :-1] @ signal + layer[:, -1:], 0)
    correction, log_scale = (last[:, :-1] @ signal + last[:, -1:]).reshape(2, *case.unit.shape)
    return correction, np.exp(log_scale.clip(-2, 3))
