"""Chronos-2 (Ansari et al. 2025), a pretrained model that forecasts a series without being fitted to it."""

from functools import cache
from hashlib import file_digest
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.models.base import Floats, Forecast, State, Window
from multiaplf.models.learning.lookback import Lookback

CONTEXT = 2048
LEVELS = np.array([0.01, *np.arange(1, 20) / 20, 0.99])
"""The levels of the quantiles that the model was trained to give."""

_LONGEST_SILENCE = 14 * HOURS_PER_DAY

# The weights that the manual's figures rest on. A new upload under this name must not change anyone's forecasts.
_NAME = "amazon/chronos-2"
_REVISION = "29ec3766d36d6f73f0696f85560a422f50e8498c"
_SHA256 = "ddcda3c7508bf2528087723e98a20707cc04b7f370ae275a9fd88078ddba4f42"


class Chronos:
    """Reads each entity's last CONTEXT loads, with every weather variable and the days off as covariates.

    It costs a good part of a second for each entity, so it forecasts only at origins that are wanted.
    """

    def __init__(self, lead_count: int, weights: str) -> None:
        self._lead_count, self._weights = lead_count, weights
        self._lookback = Lookback(CONTEXT)

    def learn(self, window: Window) -> None:
        self._lookback.learn(window)

    def forecast(self, window: Window, levels: Floats) -> Forecast:
        return from_quantiles(self.quantiles(window), levels)

    def quantiles(self, window: Window) -> Floats:
        """At LEVELS, as (K, H, Q); NaN for an entity without a load."""
        quantiles = np.full((len(window.entities), self._lead_count, len(LEVELS)), np.nan)
        if window.wanted:
            long = self._lookback.extend(window)
            for row in np.flatnonzero(np.isfinite(long.loads).any(axis=1)).tolist():
                quantiles[row] = self.ask(long, row)
        return quantiles

    def ask(self, long: Window, row: int) -> Floats:
        """One entity's quantiles, (H, Q). Loads that are late are forecast along with the leads."""
        known = np.flatnonzero(np.isfinite(long.loads[row]))
        origin = long.loads.shape[1]
        past = slice(known[0], max(known[-1] + 1, origin - _LONGEST_SILENCE))
        covariates = {f"weather {name}": values[row] for name, values in long.weather.items()}
        covariates = {name: values for name, values in covariates.items() if np.isfinite(values[past]).any()}
        covariates["day off"] = long.calendar.day_off[row].astype(np.float32)
        task = {
            "target": long.loads[row, past],
            "past_covariates": {name: values[past] for name, values in covariates.items()},
            "future_covariates": {name: values[past.stop :] for name, values in covariates.items()},
        }
        steps = origin - past.stop + self._lead_count
        model = pipeline(self._weights)
        (answer,) = model.predict([task], prediction_length=steps)
        quantiles = np.sort(answer[0, :, -self._lead_count :].numpy().T)
        # Other weights may have been trained on other levels.
        return np.sort(make_interp_spline(ndtri(model.quantiles), quantiles, k=1, axis=1)(ndtri(LEVELS)))

    def state(self) -> State:
        return self._lookback.state()

    def restore(self, state: State) -> None:
        self._lookback.restore(state)


def from_quantiles(quantiles: Floats, levels: Floats) -> Forecast:
    """A forecast from quantiles at LEVELS, joined by straight lines on the normal scale. The median is its mean."""
    knots = ndtri(LEVELS)
    shares = make_interp_spline(knots, np.eye(len(knots)), k=1)(ndtri(levels))
    median = quantiles[..., len(LEVELS) // 2]
    spread = quantiles - median[..., None]
    return Forecast(median, spread @ knots / (knots @ knots), np.sort(median[..., None] + spread @ shares.T))


@cache
def pipeline(weights: str) -> Any:
    """The model from a folder or the Hugging Face hub, loaded once in a process."""
    import torch
    from chronos import Chronos2Pipeline
    from transformers.utils.logging import disable_progress_bar

    disable_progress_bar()
    # Where the processor has instructions for it, bfloat16 is several times faster and about as accurate.
    has_bfloat16 = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)  # private, so it may go
    dtype = torch.bfloat16 if has_bfloat16() else torch.float32
    return Chronos2Pipeline.from_pretrained(str(_folder(weights)), dtype=dtype)


def _folder(weights: str) -> Path:
    """Of a path, or of a hub's NAME or NAME@REVISION."""
    from huggingface_hub import snapshot_download

    if (folder := Path(weights).expanduser()).is_dir():
        return folder
    if weights != _NAME:
        name, _, revision = weights.partition("@")
        return Path(snapshot_download(name, revision=revision or None))
    try:
        return Path(snapshot_download(_NAME, revision=_REVISION))
    except OSError:  # a mirror, or the cache of a machine that is offline, may hold only the newest revision
        folder = Path(snapshot_download(_NAME))
    with (folder / "model.safetensors").open("rb") as file:
        if file_digest(file, "sha256").hexdigest() != _SHA256:
            raise ValueError(f"{_NAME} has other weights than this release was tested with; {_NAME}@main takes them")
    return folder
