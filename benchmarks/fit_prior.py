"""Fits the adaptive model's prior network, and writes it into the package.

    python benchmarks/fit_prior.py DATA

The model runs without its prior through short episodes of real loads, each a cold start with its own entities, origin
hour, horizon, delay and weather. The network then learns what the views' forecasts missed, and by how much.
No period that the docs report a score on is used. Needs PyTorch.
"""

import argparse
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.calendar import Calendars
from multiaplf.models.adaptive import Adaptive, prior
from multiaplf.models.base import PAST, Floats, Window
from multiaplf.settings import Settings

ROWS_A_DAY = 64
HIDDEN = (96, 48)
EPOCHS = 4


@dataclass(frozen=True)
class Period:
    folder: str
    first: str
    last: str
    episodes: int
    timezone: str = "America/New_York"
    country: str = "US"
    every: int = 1  # take every so manyth entity, and leave the others unseen


PERIODS = (
    Period("isone-2003-2019", "2003-03-01", "2006-12-31", 9),
    Period("isone-2003-2019", "2008-01-01", "2012-12-31", 10),
    Period("isone-2018-2024", "2018-10-01", "2021-12-31", 9),
    Period("pjm-2018-2024", "2018-10-01", "2021-12-31", 12),
    Period("gefcom2012", "2004-01-01", "2006-12-31", 12),
    Period("australia-nem", "2012-01-02", "2013-12-31", 8, "Australia/Sydney", "AU-NSW"),
    Period("sydney-netload", "2010-07-01", "2013-06-30", 4, "Australia/Sydney", "AU-NSW"),
    Period("cambridge-buildings", "2018-01-01", "2019-06-30", 20, "Europe/London", "GB-ENG", every=2),
)


def read(data: Path, period: Period) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The period's loads and weather, with a row for each step number and a column for each entity."""

    def wide(name: str) -> dict[str, pd.DataFrame]:
        table = pd.read_parquet(data / period.folder / f"{name}.parquet")
        table = table[table.timestamp.between(period.first, period.last)]
        table["timestamp"] = clock.microseconds(table.timestamp) // clock.HOUR_MICROSECONDS
        pivoted = table.pivot(index="timestamp", columns="entity").astype(float)
        return {column: pivoted[column] for column in pivoted.columns.unique(0)}

    loads = wide("loads")["load"].iloc[:, :: period.every]
    # Zeros mark missing readings in these sets, and a few readings are wild.
    loads = loads.where((loads != 0) & (loads.abs() < 20 * loads.abs().median()))
    return loads, wide("weather") if (data / period.folder / "weather.parquet").exists() else {}


def episode(period: Period, loads: pd.DataFrame, weather: dict[str, pd.DataFrame], rng: np.random.Generator) -> Floats:
    """Rows of the network's inputs, each followed by the miss in the network's unit."""
    entities = sorted(rng.permutation(loads.columns)[: rng.choice([1, 3, 5, 8, 8, 10])])
    hour = 11 if rng.random() < 0.5 else int(rng.integers(24))
    leads = int(rng.choice([24, 48, 168], p=[0.82, 0.1, 0.08]))
    delay = int(rng.integers(1, 73)) if rng.random() < 0.15 else 0
    columns = list(weather)[: rng.choice([0, 1, len(weather)], p=[0.2, 0.45, 0.35])]
    first, last = date.fromisoformat(period.first), date.fromisoformat(period.last)
    length = min(int(rng.integers(150, 250 if leads > 48 else 550)), (last - first).days)
    first += timedelta(days=int(rng.integers((last - first).days - length + 1)))
    days = clock.days_between(first, first + timedelta(days=length))
    origins = [clock.hour_number(clock.local_time(day, hour, period.timezone)) for day in days]
    steps = np.arange(origins[0] - PAST, origins[-1] + leads)
    actual = loads.reindex(index=steps, columns=entities).to_numpy().T.copy()
    actual[:, : PAST - 24] = np.nan
    outside = {name: weather[name].reindex(index=steps, columns=entities).to_numpy().T for name in columns}
    calendars = Calendars(Settings(timezone=period.timezone, country=period.country), entities, steps[0], len(steps))

    model, rows = Adaptive(leads), []
    silent = np.zeros((len(entities), leads), np.float32)
    for origin in origins:
        now = origin - steps[0]
        known = actual[:, now - PAST : now].copy()
        known[:, PAST - (delay if rng.random() < 0.98 else rng.integers(1, 100)) :] = np.nan
        seen = {name: values[:, now - PAST : now + leads].copy() for name, values in outside.items()}
        if rng.random() < 0.03:
            for values in seen.values():
                values[:, PAST:] = np.nan
        calendar = calendars.between(np.arange(len(entities)), origin - PAST, origin + leads)
        with patch.object(prior, "predict", return_value=(silent, silent + 1)) as predict:
            model.learn(Window(origin, tuple(entities), known, seen, calendar))
        case = predict.call_args.args[0]
        size = np.where(model.scaler.size > 0, model.scaler.size, np.nan)[:, None]
        miss = (actual[:, now : now + leads] / size - case.centre) / case.unit
        table = np.concatenate([case.values, miss.clip(-30, 30)[None]]).reshape(len(case.values) + 1, -1).T
        table = table[np.isfinite(table).all(axis=1)]
        rows.append(rng.permutation(table)[:ROWS_A_DAY].astype(np.float16))
    return np.concatenate(rows)


def collect(data: Path) -> Floats:
    rng, rows = np.random.default_rng(0), []
    for period in PERIODS:
        loads, weather = read(data, period)
        rows += [episode(period, loads, weather, rng) for _ in range(period.episodes)]
        print(f"{period.folder} from {period.first}: {sum(map(len, rows)):,} rows so far", flush=True)
    return np.concatenate(rows)


def fit(rows: Floats) -> list[Floats]:
    """Each layer's weights, with its biases as the last column."""
    import torch
    from torch import nn

    torch.manual_seed(0)
    table = torch.from_numpy(rows)
    widths = (rows.shape[1] - 1, *HIDDEN, 2)
    layers = [nn.Linear(widths[index], widths[index + 1]) for index in range(len(widths) - 1)]
    network = nn.Sequential(*(part for layer in layers[:-1] for part in (layer, nn.ReLU())), layers[-1])
    batches = len(rows) // 1024
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.3)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=EPOCHS * batches)
    for _ in range(EPOCHS):
        for chosen in torch.randperm(len(rows)).tensor_split(batches):
            batch = table[chosen].float()
            correction, log_scale = network(batch[:, :-1]).T
            miss = (batch[:, -1] - correction).abs()
            # The absolute error for the correction, and Laplace's likelihood for the scale.
            loss = miss + 0.3 * (miss.detach() * (-log_scale).exp() + log_scale)
            optimiser.zero_grad()
            loss.mean().backward()
            optimiser.step()
            schedule.step()
    return [torch.column_stack([layer.weight, layer.bias]).detach().numpy() for layer in layers]


def input_widths() -> prior.Widths:
    """The names of the network's inputs, as the model gives them."""
    calendars = Calendars(Settings(timezone="UTC"), ["any"], 0, PAST + 24)
    window = Window(PAST, ("any",), np.ones((1, PAST)), {}, calendars.between(np.arange(1), 0, PAST + 24))
    with patch.object(prior, "predict", return_value=np.ones((2, 1, 24), np.float32)) as predict:
        Adaptive(24).learn(window)
    return predict.call_args.args[0].widths


def write(layers: list[Floats]) -> None:
    lines = ["# Written by benchmarks/fit_prior.py: layers, each a row of weights and a bias for every unit."]
    lines.append("thousandths = [")
    for layer in layers:
        rows = np.rint(1000 * layer).astype(int).tolist()
        lines += ["[", *(f"[{','.join(map(str, row))}]," for row in rows), "],"]
    lines += ["]", "", "# Each group of inputs and its size, in the order of the first layer's columns.", "[inputs]"]
    lines += [f'"{name}" = {width}' for name, width in input_widths()]
    Path(prior.__file__).with_suffix(".toml").write_text("\n".join([*lines, ""]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    write(fit(collect(parser.parse_args().data)))


if __name__ == "__main__":
    main()
