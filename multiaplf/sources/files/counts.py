"""Running counts: a meter's register, read again and again, whose rises are the energy used."""

import numpy as np
import pandas as pd

from multiaplf.sources.files.dates import DAY, HOUR, MINUTE
from multiaplf.sources.files.reading import Floats, Mask, Reading, counted, listed, option

COUNT = 0
"""The `length` of a row that holds a count at an instant."""

_FEWEST_RISES = 6
_RISES_FOR_EACH_RESET = 6
_RESET = 0.25  # a count starts again below this share of where it stood
_JITTER = 1e-3  # and may step back by this share when it is rounded anew
_NEARLY_A_DAY = 20 * HOUR  # any load falls within so long
_CHOOSE = (
    "Counts and loads need a source each: to choose, "
    f"{option('load_columns', 'NAME')} or {option('only', 'COLUMN=VALUE')}."
)


def are_counts(rows: pd.DataFrame, in_energy: bool, tidy: bool, reading: Reading) -> tuple[pd.DataFrame, bool]:
    """The rows that can be read, and whether they are counts. `in_energy` if their unit is such as kWh."""
    if reading.options.quantity or reading.table != "loads":
        return rows, reading.options.quantity == "count"
    rising, has_loads = _rising(rows, in_energy)
    if rising and (has_loads or tidy):
        remedy = _CHOOSE if has_loads else f"If they are running counts, {option('quantity', 'count')}."
        power = f"If they are loads, {option('quantity', 'power')}."
        reading.ask(
            f"the values of {listed(rising)} only rise, as a count does, so they are not read. {remedy} {power}"
        )
        return rows[~rows["entity"].isin(rising)], False
    shown = "running counts" if rising else "loads" if has_loads else None
    if reading.settle("kind of value", shown, lambda: "loads") == "loads":
        return rows, False
    reading.note(f"the values only rise, so they are read as running counts. If not, {option('quantity', 'power')}.")
    return rows, True


def _rising(rows: pd.DataFrame, in_energy: bool) -> tuple[list[str], bool]:
    """The series that are counts, and whether any goes up and down as only a load does."""
    # Most series show in their last days that they are loads, which spares sorting a large table.
    wall, labels = rows["wall"].to_numpy(), rows["entity"].cat
    is_load = _Moves(rows[wall > wall.max() - 3 * DAY], "wall").go_up_and_down
    if is_load.all():
        return [], True
    moves = _Moves(rows[~is_load[labels.codes]], "wall")
    only_rises = (moves.falls == 0) & (moves.rises >= np.maximum(_FEWEST_RISES, _RISES_FOR_EACH_RESET * moves.resets))
    is_long = moves.span >= _NEARLY_A_DAY
    if in_energy:
        only_rises &= is_long | (moves.growth < 0.05)
    else:
        only_rises &= is_long & (moves.equal_rises < 0.7 * moves.rises)  # even steps are a made-up load's
    return list(labels.categories[only_rises]), bool((is_load | moves.go_up_and_down).any())


class _Moves:
    """How the values move from each reading to the next. Each array has a place for each entity."""

    def __init__(self, rows: pd.DataFrame, time: str) -> None:
        size, is_filled = len(rows["entity"].cat.categories), rows["load"].notna().to_numpy()
        entity, at, value = (
            cells.to_numpy()[is_filled] for cells in (rows["entity"].cat.codes, rows[time], rows["load"])
        )
        order = np.lexsort((at, entity))
        entity, at, value = entity[order], at[order], value[order]
        is_first = (np.diff(at, prepend=0) != 0) | (np.diff(entity, prepend=-1) != 0)  # of a repeated hour's passes
        entity, at, value = entity[is_first], at[is_first], value[is_first]
        is_same = np.diff(entity) == 0

        def total(amounts: np.ndarray) -> Floats:
            return np.bincount(entity[1:][is_same], amounts[is_same], size).astype(float)

        before, change = value[:-1], np.diff(value)
        is_reset = (value[1:] >= 0) & (value[1:] < _RESET * before)
        self.rises = total(change > 0)
        is_equal = np.zeros(len(change), dtype=bool)
        is_equal[change > 0] = np.isclose(change[change > 0], np.roll(change[change > 0], 1), rtol=0.01)
        self.equal_rises = total(is_equal)  # to the rise before
        self.resets = total(is_reset)
        self.falls = total((change < -_JITTER * np.abs(before)) & ~is_reset)
        self.span = total(np.diff(at))
        self.growth = total(np.abs(change) / np.maximum(np.abs(before), 1e-9))

    @property
    def go_up_and_down(self) -> Mask:
        downs = self.falls + self.resets
        return (downs >= 3) & (_RISES_FOR_EACH_RESET * downs > self.rises)


def differenced(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Mean power from each count to the next. A count that starts again has lost what was used just before."""
    rows = rows[rows["load"].notna()].sort_values(["entity", "at"], ignore_index=True)
    if loads := list(rows["entity"].cat.categories[_Moves(rows, "at").go_up_and_down]):
        reading.doubt(f"{listed(loads)} go up and down, so they are no counts and are not read. {_CHOOSE}")
        rows = rows[~rows["entity"].isin(loads)]
    if rows.groupby("entity", observed=True)["at"].diff().median() >= 4 * MINUTE:
        rows["at"] = (rows["at"] + MINUTE // 2) // MINUTE * MINUTE  # loggers stamp a few seconds late
    rows = rows.drop_duplicates(["entity", "at"])
    by_entity = rows.groupby("entity", observed=True)
    # A logger that loses its meter reports 0 for a moment.
    before, after = by_entity["load"].shift(), by_entity["load"].shift(-1)
    rows = rows[~((rows["load"] == 0) & (before > 0) & (after >= before))]
    by_entity = rows.groupby("entity", observed=True)
    count, length = by_entity["load"].shift(-1), by_entity["at"].shift(-1) - rows["at"]
    energy = (count - rows["load"]).round(9)
    largest = energy.groupby(rows["entity"], observed=True).transform("quantile", 0.99)
    since_reset = count.where((count > 0) & (count <= 2 * largest) & (count < _RESET * rows["load"]))
    energy = energy.clip(lower=0).where(energy >= -_JITTER * rows["load"].abs(), since_reset)
    # Over a gap the energy is known, but not when it was used.
    usual = length.groupby(rows["entity"], observed=True).transform("median")
    is_known = energy.notna() & (length <= np.maximum(1.5 * usual, reading.grid.microseconds)) & (usual <= 1.1 * HOUR)
    if not is_known.any() and usual.min() > HOUR:
        raise reading.error("its counts are more than an hour apart. Supply hourly or finer ones.")
    if unknown := int((length.notna() & ~is_known).sum()):
        reading.note(
            f"the energy of {counted(unknown, 'interval')} is unknown, at a gap or where a count starts again."
        )
    return rows.assign(load=energy * HOUR / length, length=length)[is_known].astype({"length": np.int64})
