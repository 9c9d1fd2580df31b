"""Each experiment yields its tables as Markdown, and draws its figures."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.paper import figures, printed
from benchmarks.paper.runs import Bench, Run
from benchmarks.paper.scoring import MW_IN_GW, accuracy, markdown, paired, probabilistic, total

OURS, PUBLISHED = "adaptive", "multi-aplf-published"
SAMPLED = ("chronos-2", "openstef")
MODELS = (OURS, PUBLISHED, "multi-aplf", "aplf", "mlr", "var", "mtgp", "nhits", "lightgbm", *SAMPLED)
DELAYS = (0, 1, 6, 12, 18, 23)
COUNTS, DRAWS = (2, 10, 40), 5
QUARTER = {"history": "2019-09-01", "start": "2019-10-01", "end": "2019-11-30"}

Cells = dict[str, dict[str, str]]


@dataclass(frozen=True)
class Choice:
    """What the user asked for. Where a list is empty, each experiment has its own."""

    sets: list[str]
    models: list[str]
    figures: Path


def tables(bench: Bench, choice: Choice) -> Iterator[str]:
    """The paper's two tables, with today's peers."""
    names, models = choice.sets or list(printed.SETS), choice.models or list(MODELS)
    runs: dict[str, dict[str, Run]] = {model: {} for model in models if model not in SAMPLED}
    for name in names:
        case = bench.case(name)
        for model, by_set in runs.items():
            if run := bench.run(case, model):
                by_set[name] = run

    def cells(cell: Callable[[Run], str], paper: Mapping[str, tuple[str, ...]]) -> Cells:
        rows = {}
        for model, by_set in runs.items():
            rows[f"`{model}`"] = {name: cell(by_set[name]) if name in by_set else "not run" for name in names}
            if model in paper and set(names) <= set(printed.SETS):
                rows[f"*the paper's {model.removesuffix('-published')}*"] = {
                    name: f"*{paper[model][printed.SETS.index(name)]}*" for name in names
                }
        return rows

    def point(run: Run) -> str:
        scores = accuracy(run.rows)
        return f"{scores.mape:.2f} / {scores.rmse / MW_IN_GW:.3f}"

    def spread(run: Run) -> str:
        scores = probabilistic(total(run.rows))
        return f"{scores.crps / MW_IN_GW:.3f} / {scores.pinball / MW_IN_GW:.3f} / {scores.calibration:.3f}"

    def cost(run: Run) -> str:
        return "{0.pinball:.2f} / {0.coverage:.0f}% / {1:.1f} s".format(accuracy(run.rows), run.seconds)

    yield markdown("MAPE % / RMSE GW", "model", cells(point, printed.ACCURACY))
    yield markdown("The sum: CRPS GW / pinball GW / calibration error", "model", cells(spread, printed.PROBABILISTIC))
    yield markdown("Pinball % / loads inside the 90% interval / CPU time", "model", cells(cost, {}))
    if shown := {model: runs[model][names[0]].rows for model in figures.COLOURS if names[0] in runs.get(model, {})}:
        figures.two_days(dict(list(shown.items())[:2]), bench.case(names[0]), choice.figures / "two-days.png")
        figures.errors(shown, names[0], choice.figures / "errors.png")
    if sampled := [model for model in models if model in SAMPLED]:
        yield _samples(bench, names, sampled)


def _samples(bench: Bench, names: list[str], models: list[str]) -> str:
    rows: Cells = {}
    for model in models:
        for name in names:
            case = bench.case(name)
            cells = rows[f"`{model}`, {name}"] = {}
            if run := bench.run(case, model):
                ours, theirs, p = paired(bench.rows(case, OURS), run.rows)
                cells["origins"] = str(run.rows["origin"].nunique())
                for title, score in (("MAPE %", "mape"), ("pinball %", "pinball")):
                    cells[title] = f"{theirs[score]:.2f} ({ours[score]:.2f})"
                cells["inside 90%"] = f"{theirs.coverage:.0f}% ({ours.coverage:.0f}%)"
                cells["p"] = _p_value(p)
                cells["CPU time"] = "–" if np.isnan(run.seconds) else f"{run.seconds:.0f} s"
    return markdown(f"Slow peers on a sample, with `{OURS}` on the same forecasts in brackets", "peer and set", rows)


def _p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.1g}"


def delay(bench: Bench, choice: Choice) -> Iterator[str]:
    """Every load arrives that many hours after its hour ends."""
    mape: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for name in choice.sets or printed.SETS[:3]:
        case = bench.case(name)
        for model in choice.models or (OURS, PUBLISHED):
            for hours in DELAYS:
                mape[name, model][hours] = accuracy(bench.rows(replace(case, delay=hours), model)).mape
    rows = {f"{name}, `{model}`": {f"{h} h": f"{v:.2f}" for h, v in own.items()} for (name, model), own in mape.items()}
    yield markdown("MAPE % by the loads' delay", "set and model", rows)
    figures.curves(pd.DataFrame(mape), "delay of the loads, hours", "MAPE, %", choice.figures / "delay.png")


def entities(bench: Bench, choice: Choice) -> Iterator[str]:
    """Each draw's smaller pools are part of its larger ones, so its first entities can be followed through all."""
    case = bench.case(choice.sets[0]) if choice.sets else bench.case("cambridge-2020", **QUARTER)
    counts = [count for count in COUNTS if count <= len(case.entities)]
    if not counts:
        raise SystemExit(f"{case.name} has one entity, so there are no pools to draw. Choose another set.")
    errors: dict[tuple[str, str], dict[int, float]] = defaultdict(lambda: dict.fromkeys(counts, 0.0))
    for model in choice.models or (OURS, PUBLISHED):
        for seed in range(DRAWS):
            drawn = np.random.default_rng(seed).permutation(case.entities).tolist()
            for count in counts:
                rows = bench.rows(case.only(drawn[:count]), model)
                first = rows[rows["entity"].isin(drawn[: COUNTS[0]])]
                errors["all in the pool", model][count] += accuracy(rows).error / DRAWS
                errors[f"the same {COUNTS[0]}", model][count] += accuracy(first).error / DRAWS
    cells = {
        f"`{model}`, {scored}": {str(n): f"{v:.2f}" for n, v in own.items()} for (scored, model), own in errors.items()
    }
    yield markdown("Error % by entities in the pool", "model and entities scored", cells)
    figures.curves(pd.DataFrame(errors), "entities in the pool", "error, %", choice.figures / "entities.png")


def pooling(bench: Bench, choice: Choice) -> Iterator[str]:
    """The same model, given all the entities or one at a time."""
    rows: Cells = {}
    for name in choice.sets or printed.SETS[:3]:
        case = bench.case(name)
        for model in choice.models or (OURS,):
            alone = pd.concat([bench.rows(case.only([entity]), model) for entity in case.entities])
            pooled, alone, p = paired(bench.rows(case, model), alone)
            rows[f"{name}, `{model}`"] = {
                "alone": f"{alone.mape:.2f} / {alone.pinball:.3f}",
                "pooled": f"{pooled.mape:.2f} / {pooled.pinball:.3f}",
                "change in pinball": f"{pooled.pinball / alone.pinball - 1:+.1%}",
                "p": _p_value(p),
            }
    yield markdown("MAPE % / pinball %, each entity alone and pooled", "set and model", rows)


def weather(bench: Bench, choice: Choice) -> Iterator[str]:
    """Past hours are always observed. The hours ahead are observed too, or read from weather_forecasts.parquet."""
    case = bench.case(choice.sets[0] if choice.sets else "nsw-2025")
    folder = bench.data / case.spec["folder"]
    observed, archived = (pd.read_parquet(folder / f"{name}.parquet") for name in ("weather", "weather_forecasts"))
    both, temperature = pd.concat([observed, archived], ignore_index=True), ["timestamp", "entity", "temperature"]
    kinds = {
        "none": None,
        "temperature, observed": observed[temperature],
        "temperature, archived forecasts": both[[*temperature, "issued_at"]],
        "all columns, observed": observed,
        "all columns, archived forecasts": both,
    }
    rows: Cells = defaultdict(dict)
    for model in choice.models or (OURS,):
        for kind, table in kinds.items():
            scores = accuracy(bench.rows(replace(case, weather=table), model))
            rows[kind][f"`{model}`"] = f"{scores.mape:.2f} / {scores.pinball:.2f} / {scores.coverage:.1f}%"
    yield markdown("MAPE % / pinball % / loads inside the 90% interval", "weather", rows)


EXPERIMENTS = {run.__name__: run for run in (tables, delay, entities, pooling, weather)}
