"""Fits the adaptive model's prior network, and writes it into the package.

    python benchmarks/fit_prior.py DATA [--cache FOLDER] [--leave-out PLACE ...]

The model runs without its prior through episodes of real loads, each with its own entities, origin, horizon, delay
and weather. The network then learns the quantiles of what the views' forecasts missed. Everything is seeded.
With --leave-out, it is fitted on the other places, scored on those, and not written: judge every change so. A cache
saves the episodes between such fits; empty it after a change to the model. Needs PyTorch.
"""

import argparse
import json
import pickle
from pathlib import Path

import numpy as np
import torch
from prior_episodes import PERIODS, episode
from scipy.special import stdtrit
from torch import nn

from multiaplf.models.adaptive import prior
from multiaplf.models.base import Floats

HIDDEN = (128, 64)
EPOCHS = 8
BATCH = 1024
WEIGHT_DECAY = 0.3
LEVELS = torch.tensor([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
SCORES = torch.from_numpy(stdtrit(5, LEVELS.numpy()) / 0.949).float()  # Student's t, with a mean |error| of 1


def collect(data: Path, cache: Path | None) -> tuple[dict[str, Floats], prior.Widths]:
    """Each place's rows, and the names of their columns."""
    by_place: dict[str, list[Floats]] = {}
    for number, period in enumerate(PERIODS):
        file = cache / f"period-{number}.pickle" if cache else None
        if file and file.exists():
            episodes = pickle.loads(file.read_bytes())
        else:
            episodes = [episode(data, period, (number, index)) for index in range(period.episodes)]
            print(f"{period.place} from {period.first}: {sum(len(rows) for rows, _ in episodes):,} rows", flush=True)
            if file:
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(pickle.dumps(episodes))
        by_place.setdefault(period.place, []).extend(rows for rows, _ in episodes)
    return {place: np.concatenate(rows) for place, rows in by_place.items()}, episodes[0][1]


def pinball(outputs: torch.Tensor, misses: torch.Tensor) -> torch.Tensor:
    correction, log_below, log_above = outputs.T[..., None]
    errors = misses[:, None] - correction - SCORES * torch.where(SCORES < 0, log_below, log_above).clamp(-3, 3).exp()
    return torch.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean()


def fit(rows: Floats) -> nn.Sequential:
    torch.manual_seed(0)
    table = torch.from_numpy(rows)
    widths = (rows.shape[1] - 1, *HIDDEN, 3)
    layers = [nn.Linear(widths[index], widths[index + 1]) for index in range(len(widths) - 1)]
    network = nn.Sequential(*(part for layer in layers[:-1] for part in (layer, nn.ReLU())), layers[-1])
    batches = len(rows) // BATCH
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=EPOCHS * batches)
    for _ in range(EPOCHS):
        for chosen in torch.randperm(len(rows)).tensor_split(batches):
            batch = table[chosen].float()
            optimiser.zero_grad()
            pinball(network(batch[:, :-1]), batch[:, -1]).backward()
            optimiser.step()
            schedule.step()
    return network


@torch.no_grad()
def gain(network: nn.Sequential, rows: Floats) -> float:
    """The pinball loss with the prior, over that without."""
    table = torch.from_numpy(rows).float()
    inputs, misses = table[:, :-1], table[:, -1]
    return float(pinball(network(inputs), misses) / pinball(torch.zeros(len(rows), 3), misses))


def write(network: nn.Sequential, widths: prior.Widths) -> None:
    """Each group of inputs with its size; and the layers, each with a row of weights and a bias for every unit."""
    layers = []
    for layer in network[::2]:
        rows = torch.column_stack([layer.weight, layer.bias]).mul(1000).round().int().tolist()
        layers.append("[\n" + ",\n".join(json.dumps(row, separators=(",", ":")) for row in rows) + "\n]")
    inputs, thousandths = json.dumps(dict(widths), indent=1), ",\n".join(layers)
    Path(prior.__file__).with_suffix(".json").write_text(
        f'{{"inputs": {inputs},\n"thousandths": [\n{thousandths}\n]}}\n'
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("--cache", type=Path, metavar="FOLDER")
    parser.add_argument("--leave-out", nargs="+", default=[], choices={period.place for period in PERIODS})
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # or the sums' order, and so the weights, would depend on the machine
    by_place, widths = collect(arguments.data, arguments.cache)
    network = fit(np.concatenate([rows for place, rows in by_place.items() if place not in arguments.leave_out]))
    for place in arguments.leave_out:
        print(f"{place}: pinball {gain(network, by_place[place]):.4f} of that without a prior")
    if not arguments.leave_out:
        write(network, widths)


if __name__ == "__main__":
    main()
