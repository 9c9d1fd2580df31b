"""The forecasts of some origins as Arrow tables, built in bulk."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from multiaplf import clock
from multiaplf.domain import Cycle, Grid
from multiaplf.domain.finding import Finding
from multiaplf.engine.flags import WeatherKind, quality
from multiaplf.engine.issued import rounding
from multiaplf.engine.issued.origin_forecast import GENERATION_COLUMNS, OriginForecast
from multiaplf.engine.issuing.bids import bids, costs_at
from multiaplf.engine.issuing.limits import CHANCE_COLUMNS, LIMIT_COLUMNS
from multiaplf.engine.pools.pool_day import PoolDay, VerdictChange
from multiaplf.engine.portfolio import MOST_ENTITIES_WITH_STORED_COVARIANCE
from multiaplf.errors import InputError
from multiaplf.models.base import PARTS
from multiaplf.quality import Verdict
from multiaplf.settings import Settings

PART_COLUMNS = [f"{part}_part" for part in PARTS]
DESK_COLUMNS = ("adjustment", *CHANCE_COLUMNS, *LIMIT_COLUMNS, *GENERATION_COLUMNS, "bid", "short_cost", "long_cost")
"""Null in the rows of a forecast that has no ledger, no limits or no costs."""

_STAMP = pa.timestamp("us", "UTC")


def quantile_column(level: float) -> str:
    """q05 for 0.05, q97.5 for 0.975."""
    whole, _, fraction = f"{100 * level:.2f}".rstrip("0").partition(".")
    return f"q{int(whole):02d}.{fraction}".rstrip(".")


@dataclass
class Outputs:
    """What some consecutive origins produced."""

    settings: Settings
    cycle: Cycle
    issues: list[OriginForecast] = field(default_factory=list)
    changes: list[tuple[date, VerdictChange]] = field(default_factory=list)
    failures: list[Finding] = field(default_factory=list)
    cost_table: pd.DataFrame | None = None

    def add(self, day: date, pool_days: Iterable[PoolDay], issue: OriginForecast | None) -> None:
        for share in pool_days:
            self.changes += [(day, change) for change in share.verdicts]
            self.failures += share.answers.failures
        if issue:
            self.issues.append(issue)

    def _origin(self, day: date) -> int:
        return clock.moment(self.cycle.origin(day))

    def _leads(self, issue: OriginForecast) -> NDArray[np.int16]:
        leads = self.cycle.leads(issue.day)
        return np.arange(leads.start, leads.stop, dtype=np.int16)

    def origins(self) -> pa.Table:
        steps = np.array([len(self._leads(issue)) for issue in self.issues], np.int16)
        return pa.table(
            {
                "origin": pa.array([self._origin(issue.day) for issue in self.issues], _STAMP),
                "day": pa.array([issue.day for issue in self.issues], pa.date32()),
                "hours": -(-steps // self.cycle.grid.per_hour),  # rounded up
            }
        )

    @cached_property
    def _keys(self) -> pa.Table:
        """The columns that all models share; a row for each origin, entity and lead."""
        numbers: dict[str, int] = {}
        entity = []
        for issue in self.issues:
            own = [numbers.setdefault(name, len(numbers)) for name in (*issue.entities, *issue.groups)]
            entity.append(np.repeat(own, issue.weather.shape[1]))
        lead = np.concatenate([np.tile(self._leads(issue), len(issue.weather)) for issue in self.issues])
        origin = np.concatenate([np.full(issue.weather.size, self._origin(issue.day)) for issue in self.issues])
        weather = np.concatenate([issue.weather.ravel() for issue in self.issues])
        return pa.table(
            {
                "origin": pa.array(origin, _STAMP),
                "timestamp": pa.array(origin + (lead.astype(np.int64) - 1) * self.cycle.grid.microseconds, _STAMP),
                "lead": lead,
                "entity": _labels(np.concatenate(entity), list(numbers)),
                "weather": _labels(weather, [kind.name.lower() for kind in WeatherKind]),
            }
        )

    def forecasts(self, model: str) -> pa.Table:
        """One model's rows, with the quantiles as a list beside their `scale`. There must be at least one issue."""
        forecasts = [issue.forecasts[model] for issue in self.issues]
        mean = np.concatenate([forecast.mean.ravel() for forecast in forecasts], dtype=float)
        quantiles = np.concatenate([forecast.quantiles.ravel() for forecast in forecasts], dtype=float)
        quantiles = quantiles.reshape(len(mean), -1)
        scale = rounding.quantile_scale(mean, quantiles)
        quantiles = rounding.rounded_quantiles(quantiles, scale)
        codes, distinct = pd.factorize(np.concatenate([issue.flags[model].ravel() for issue in self.issues]))
        columns = {
            **dict(zip(self._keys.column_names, self._keys.columns, strict=True)),
            "model": _labels(np.zeros(len(mean)), [model]),
            "mean": mean,
            "std": rounding.single_precision(np.concatenate([forecast.std.ravel() for forecast in forecasts])),
            "quantiles": pa.FixedSizeListArray.from_arrays(quantiles.ravel(), quantiles.shape[1]),
            "scale": scale,
            "quality": _labels(codes, [quality(int(bits)) for bits in distinct]),
            **self._published_columns(model),
        }
        columns |= self._bid_columns(model, mean, quantiles)
        table = pa.table(columns)
        is_given = np.isfinite(mean)
        return table if is_given.all() else table.filter(is_given)

    def _published_columns(self, model: str) -> dict[str, pa.Array]:
        """The explanation and the desk's columns, which are null for any but the published model."""
        sizes = [issue.weather.size for issue in self.issues]
        if model == self.settings.published_model:
            parts = [rounding.rounded_parts(issue.parts) for issue in self.issues]
            weights = [issue.weights for issue in self.issues]
            desks = [issue.columns for issue in self.issues]
        else:
            parts = weights = desks = []
        further = [{name: part for name, part in own.items() if name not in PARTS} for own in parts]
        return {
            **{name: _column(part, parts, sizes) for part, name in zip(PARTS, PART_COLUMNS, strict=True)},
            "further_parts": _maps(further, sizes),
            "weights": _maps(weights, sizes),
            **{name: _column(name, desks, sizes) for name in DESK_COLUMNS},
        }

    def _bid_columns(self, model: str, mean: NDArray, quantiles: NDArray) -> dict[str, pa.Array]:
        """Another's forecast is bid as it came."""
        if not self.settings.costs:
            return {}
        origins, starts = (self._keys[name].cast(pa.int64()).to_numpy() for name in ("origin", "timestamp"))
        short, long = costs_at(self.settings.costs, self.cost_table, origins, starts)
        is_outside = any(source.name == model for source in self.settings.outside_forecasts)
        bid = mean if is_outside else bids(quantiles, self.settings.quantiles, short, long)
        columns = {"bid": bid, "short_cost": short, "long_cost": long}
        return {name: pa.array(values, from_pandas=True) for name, values in columns.items()}

    def members(self) -> pa.Table:
        rows = [(issue, name, members) for issue in self.issues for name, members in issue.groups.items()]
        return pa.table(
            {
                "origin": pa.array([self._origin(issue.day) for issue, _, _ in rows], _STAMP),
                "entity": pa.array([name for _, name, _ in rows], pa.string()),
                "members": pa.array(
                    [[issue.entities[row] for row in members] for issue, _, members in rows], pa.list_(pa.string())
                ),
            }
        )

    def covariances(self) -> pa.Table | None:
        blocks = [
            covariance_rows(
                self.cycle.grid, self._origin(issue.day), self._leads(issue), issue.entities, issue.covariance
            )
            for issue in self.issues
            if issue.covariance is not None and len(issue.entities) <= MOST_ENTITIES_WITH_STORED_COVARIANCE
        ]
        return pa.concat_tables(blocks).combine_chunks() if blocks else None

    def verdicts(self) -> pa.Table:
        changes = [change for _, change in self.changes]
        origins = {day: self._origin(day) for day in {day for day, _ in self.changes}}
        return pa.table(
            {
                "timestamp": pa.array(self.cycle.grid.stamps(np.array([change.step for change in changes])), _STAMP),
                "entity": pa.array([change.entity for change in changes], pa.string()),
                "load": pa.array([change.load for change in changes], pa.float64()),
                "reason": pa.array([Verdict(change.verdict).name.lower() for change in changes], pa.string()),
                "known_at": pa.array([origins[day] for day, _ in self.changes], _STAMP),
            }
        )


def covariance_rows(
    grid: Grid, origin: int, leads: NDArray[np.int16], entities: Sequence[str], covariance: NDArray
) -> pa.Table:
    """(H, K, K) as a row for each step and ordered pair of entities."""
    lead, entity, other = np.indices(covariance.shape).reshape(3, -1)
    return pa.table(
        {
            "origin": pa.array(np.full(len(lead), origin), _STAMP),
            "timestamp": pa.array(origin + (leads.astype(np.int64)[lead] - 1) * grid.microseconds, _STAMP),
            "entity": pa.array(entities, pa.string()).take(entity),
            "other": pa.array(entities, pa.string()).take(other),
            "covariance": covariance.astype(float).ravel(),
        }
    )


def _labels(codes: NDArray, names: Sequence[str]) -> pa.Array:
    return pa.array(names, pa.string()).take(codes.astype(np.int32))


def _column(name: str, tables: Sequence[Mapping[str, NDArray]], sizes: Sequence[int]) -> pa.Array:
    """Each table's array of that name, in a row; null where a table has none."""
    if not any(name in table for table in tables):
        return pa.nulls(sum(sizes), pa.float64())
    values = [
        own[name].ravel() if name in own else np.full(size, np.nan) for own, size in zip(tables, sizes, strict=True)
    ]
    return pa.array(np.concatenate(values, dtype=float), from_pandas=True)


def _maps(tables: Sequence[Mapping[str, NDArray]], sizes: Sequence[int]) -> pa.Array:
    """A map from name to value for each cell of each table's arrays; null where a table has none."""
    if not any(tables):
        return pa.nulls(sum(sizes), pa.map_(pa.string(), pa.float64()))
    counts = np.repeat([len(table) for table in tables], sizes)
    filled = [(table, size) for table, size in zip(tables, sizes, strict=True) if table]
    names = pa.concat_arrays([_labels(np.tile(np.arange(len(table)), size), list(table)) for table, size in filled])
    values = np.concatenate([np.stack(list(table.values()), axis=-1).ravel() for table, _ in filled], dtype=float)
    offsets = pa.array(np.append(0, counts.cumsum()), pa.int32())
    return pa.MapArray.from_arrays(offsets, names, pa.array(values, from_pandas=True), mask=pa.array(counts == 0))


def _unmapped(maps: pa.ChunkedArray, prefix: str = "") -> dict[str, NDArray]:
    names = pc.unique(maps.combine_chunks().keys).to_pylist()
    return {prefix + name: pc.map_lookup(maps, name, "first").to_numpy() for name in names}


def forecast_frame(
    rows: pa.Table, levels: Sequence[float], shown: Sequence[float] | None = None, filled: Collection[str] = ()
) -> pd.DataFrame:
    """Forecast rows as users get them: a column for each quantile level, or for each that is to be `shown`.

    The desk's columns come where these rows have a value in them, or others beside them have them `filled`.
    """
    quantiles = rows["quantiles"].combine_chunks().flatten().to_numpy().reshape(-1, len(levels))
    front = rows.select(["origin", "timestamp", "lead", "entity", "model", "mean", "std"]).to_pandas()
    spread = pd.DataFrame(quantiles, columns=levels).reindex(columns=shown or levels).rename(columns=quantile_column)
    back = rows.select(["quality", "weather"]).to_pandas()
    filled = {*filled, *(name for name in DESK_COLUMNS if rows[name].null_count < rows.num_rows)}
    if "adjustment" in filled:
        adjustment = rows["adjustment"].fill_null(0).to_numpy()
        back = back.assign(model_mean=front["mean"] - adjustment, adjustment=adjustment)
    for names in (CHANCE_COLUMNS, GENERATION_COLUMNS, ("bid",)):
        if filled.intersection(names):
            back = back.assign(**{name: rows[name].to_numpy() for name in names})
    return pd.concat([front.astype({"lead": "int64"}), spread, back], axis=1)


def beside_base(supposed: pd.DataFrame, base: pd.DataFrame) -> pd.DataFrame:
    """Two frames of one forecast, under other inputs and under its own."""
    return supposed.assign(base_mean=base["mean"], change=supposed["mean"] - base["mean"])


def explanation_frame(rows: pa.Table) -> pd.DataFrame:
    """The parts, their sum as `mean`, and the weight of each member of a combination."""
    if rows[PART_COLUMNS[0]].null_count == rows["weights"].null_count == rows.num_rows:
        raise InputError("This forecast has no explanation: only the adaptive model gives one. Use that model.")
    frame = rows.select(["origin", "timestamp", "lead", "entity", *PART_COLUMNS]).to_pandas()
    frame = frame.rename(columns=dict(zip(PART_COLUMNS, PARTS, strict=True)))
    further = _unmapped(rows["further_parts"])
    weights = _unmapped(rows["weights"], "weight_")
    return frame.assign(**further, mean=rows["mean"].to_numpy(), **weights)
