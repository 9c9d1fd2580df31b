"""Wild readings of any size, sign and recurrence, and what they cost once they are over."""

import numpy as np
import pandas as pd

import multiaplf

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
DECILES = {f"q{percent}": percent / 100 for percent in range(10, 100, 10)}


def spoiled(loads, entity, last, random):
    """Up to four spells of up to two days each, at least a sound day apart. The latest ends at `last`."""
    loads, own = loads.copy(), loads.entity == entity
    size = loads.load[own].abs().mean()
    factor = random.choice([-1, 1, 1]) * 10 ** random.choice([random.uniform(-1, 1), random.uniform(-4, 7)])
    kind, longest = random.choice(["scaled", "constant", "noise"]), random.choice([3, 24, 48])
    for _ in range(random.integers(1, 5)):
        first = last - random.integers(longest // 3, longest + 1) * HOUR
        spell = own & (loads.timestamp >= first) & (loads.timestamp < last)
        base = {"scaled": loads.load[spell], "constant": size, "noise": size * random.normal(0, 1, spell.sum())}
        loads.loc[spell, "load"] = factor * base[kind]
        last = first - random.integers(24, 96) * HOUR
    return loads, f"{kind} × {factor:.3g}, up to {longest} h"


def losses(loads, truth, last, **given):
    """Each entity's and sum's error and pinball loss, in the week from the third day after `last`."""
    days = {"start": (last + 3 * DAY).date(), "end": (last + 9 * DAY).date()}
    rows = multiaplf.backtest(loads, **days, **given).forecasts
    top = truth[truth.entity == "parent"] if "entities" in given else truth
    total = top.groupby("timestamp", as_index=False).load.sum().assign(entity="total")
    rows = rows.merge(pd.concat([truth, total]).astype({"timestamp": rows.timestamp.dtype}))
    misses = {level: rows.load - rows[name] for name, level in DECILES.items()}
    pinball = sum(np.maximum(level * miss, (level - 1) * miss) for level, miss in misses.items())
    return pd.DataFrame({"error": (rows.load - rows["mean"]).abs(), "pinball": pinball}).groupby(rows.entity).mean()
