"""Drafts of several pools, put together and taken apart."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from multiaplf.engine.stages import Draft
from multiaplf.models.base import Floats, Forecast
from multiaplf.models.bounds import Bounds


@dataclass(frozen=True)
class Share:
    """Some rows of one origin after the last stage: a pool's entities, or the sums. Arrays are (rows, steps ahead)."""

    drafts: dict[str, Draft]  # by model
    weather: NDArray[np.int8]
    weights: dict[str, Floats]  # of the components of a combination that is explained
    sizes: Floats  # by which those count in a sum's


def stacked(forecasts: Sequence[Forecast]) -> Forecast:
    """Several forecasts' rows as one, without a covariance."""
    return Forecast(
        np.concatenate([forecast.mean for forecast in forecasts]),
        np.concatenate([forecast.std for forecast in forecasts]),
        np.concatenate([forecast.quantiles for forecast in forecasts]),
    )


def gathered(drafts: Sequence[Draft]) -> Draft:
    if len(drafts) == 1:
        return drafts[0]

    def joined(tables: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
        names = dict.fromkeys(name for table in tables for name in table)
        return concatenated([padded(table, names, draft) for table, draft in zip(tables, drafts, strict=True)])

    return Draft(
        stacked([draft.forecast for draft in drafts]),
        Bounds.stacked([draft.bounds for draft in drafts]),
        np.concatenate([draft.flags for draft in drafts]),
        tuple(finding for draft in drafts for finding in draft.findings),
        joined([draft.parts for draft in drafts]),
        joined([draft.generated for draft in drafts]),
    )


def rows_of(drafts: Mapping[str, Draft], rows: slice) -> dict[str, Draft]:
    """One pool's, of each model's draft that was `gathered`."""
    return {model: _rows_of(draft, rows) for model, draft in drafts.items()}


def _rows_of(draft: Draft, rows: slice) -> Draft:
    if rows == slice(0, len(draft.flags)):
        return draft
    forecast = draft.forecast
    return Draft(
        Forecast(forecast.mean[rows], forecast.std[rows], forecast.quantiles[rows]),
        draft.bounds.rows(rows),
        draft.flags[rows],
        parts={name: part[rows] for name, part in draft.parts.items()},
        generated={kind: output[rows] for kind, output in draft.generated.items()},
    )


def padded(table: Mapping[str, Floats], names: Iterable[str], draft: Draft) -> dict[str, Floats]:
    """A pool's arrays under all those names: 0 where it has only others, and NaN where it has none."""
    blank = np.full(draft.flags.shape, 0.0 if table else np.nan)
    return {name: table.get(name, blank) for name in names}


def concatenated(tables: Sequence[Mapping[str, NDArray]]) -> dict[str, NDArray]:
    """They have the same names."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
