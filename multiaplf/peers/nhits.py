"""N-HiTS (Challu et al. 2023) from neuralforecast: one network for all entities, trained further at each refit."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
from neuralforecast import NeuralForecast
from neuralforecast.models import NHITS

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import Floats
from multiaplf.peers.series import WEEK, Series

FIRST_STEPS, LATER_STEPS = 500, 100
HISTORY = 365 * DAY
MOST_WINDOWS = 2000
NETWORK = {
    "mlp_units": 3 * [[128, 128]],
    "n_pool_kernel_size": [8, 4, 1],
    "n_freq_downsample": [4, 2, 1],
    "windows_batch_size": 128,
    "learning_rate": 3e-3,
    "scaler_type": "identity",
}
_TRAINER = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False, "enable_model_summary": False}


class Method:
    def __init__(self) -> None:
        self._shape: tuple[int, list[str]] | None = None

    def fit(self, series: Series) -> None:
        self._mean = series.loads.mean(axis=1)[:, None]
        self._std = np.maximum(series.loads.std(axis=1), 0.01)[:, None]
        past, _ = _frames(self._standardised(series), max(series.now - HISTORY, series.now % DAY))
        inputs = [name for name in past.columns if name.startswith("input")]
        steps = LATER_STEPS
        context = min(2 * DAY * -(-series.steps // DAY), WEEK)
        with _quiet():
            if self._shape != (series.steps, inputs):
                self._shape = series.steps, inputs
                network = NHITS(
                    series.steps, context, futr_exog_list=inputs, max_steps=FIRST_STEPS, **NETWORK, **_TRAINER
                )
                self._forecaster = NeuralForecast([network], freq=1)
                steps = FIRST_STEPS
            network = self._forecaster.models[0]
            network.max_steps = network.trainer_kwargs["max_steps"] = steps
            # The library copies all windows at each step. Strides that divide a day keep those at the origin's hour.
            strides = [hours for hours in range(1, DAY) if DAY % hours == 0 and len(past) <= hours * MOST_WINDOWS]
            network.step_size = min(strides, default=DAY)
            self._forecaster.fit(past)

    def predict(self, series: Series) -> Floats:
        past, ahead = _frames(self._standardised(series), series.now - WEEK)
        with _quiet():
            forecast = self._forecaster.predict(past, futr_df=ahead)
        values = forecast.sort_values(["unique_id", "ds"])["NHITS"].to_numpy()
        return self._mean + self._std * values.reshape(len(series.loads), -1)

    def _standardised(self, series: Series) -> Series:
        """Once for all windows: the library's scalers work on each, which would hide how hot a day is."""
        return replace(series, loads=(series.loads - self._mean) / self._std, weather=2 * series.weather)


def _frames(series: Series, start: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The steps from `start` to the origin, and those after it."""
    angle = 2 * np.pi * series.hour[:, start:] / 24
    weather = np.moveaxis(series.weather[:, start:], -1, 0)
    inputs = [np.sin(angle), np.cos(angle), series.day_off[:, start:], *weather]
    entity, step = np.indices(angle.shape)
    columns = {"unique_id": entity, "ds": start + step}
    for number, values in enumerate(inputs):
        columns[f"input{number}"] = 1.0 * values
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    is_past = frame["ds"] < series.now
    loads = {"y": series.loads[:, start:].ravel(), "available_mask": 1.0 * series.known[:, start:].ravel()}
    return frame[is_past].assign(**loads), frame[~is_past]


@contextmanager
def _quiet() -> Iterator[None]:
    """Lightning reports its seed and the hardware at every call."""
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)
