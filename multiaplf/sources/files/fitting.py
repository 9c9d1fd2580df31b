"""Reading a sheet by the layout that it fits."""

import pandas as pd

from multiaplf.errors import InputError
from multiaplf.sources.base import VALUE_NAMES
from multiaplf.sources.files.interpreting import interpret
from multiaplf.sources.files.reading import Reading, listed
from multiaplf.sources.files.sheet import Sheet
from multiaplf.sources.layouts import Layout, MisfitError


def read_sheet(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    """Its readings. If it fits none of the source's layouts, one is inferred where that is allowed."""
    layouts, names = reading.layouts, tuple(column.name for column in sheet.columns)
    alike = layouts.with_columns(names)
    fits, misfits = [], []
    for layout in alike:
        try:
            fits.append(_attempt(sheet, layout, reading))
        except MisfitError as misfit:
            misfits.append(misfit)
    if any(not rows.equals(fits[0][0]) for rows, *_ in fits[1:]):
        raise reading.error(
            "the source's files with these columns are written in more than one way, and this one doesn't show which "
            "is its own. Give each way a source of its own, with the options that `multiaplf read` reports."
        )
    if not fits and (layouts.may_infer or (not alike and not reading.alone and _is_tidy(names, reading))):
        fits.append(_attempt(sheet, Layout(names), reading))
    if not fits and misfits:
        raise misfits[0]
    rows, layout, attempt = fits[0] if fits else _by_other_columns(sheet, layouts.nearest(names), reading)
    reading.take_over(attempt)
    if len(rows):
        layouts.keep(layout, attempt.layout)
    return rows


def _attempt(sheet: Sheet, layout: Layout, reading: Reading) -> tuple[pd.DataFrame, Layout, Reading]:
    attempt = reading.apart(layout.copy())
    return interpret(sheet, attempt), layout, attempt


def _by_other_columns(sheet: Sheet, layout: Layout, reading: Reading) -> tuple[pd.DataFrame, Layout, Reading]:
    """A table may gain or lose columns that the layout doesn't rest on."""
    try:
        return _attempt(sheet, layout, reading)
    except InputError:
        names = [column.name for column in sheet.columns]
        lacking = [name for name in layout.columns if name not in names]
        new = [name for name in names if name not in layout.columns]
        differences = [f"it lacks {listed(lacking)}"] * bool(lacking) + [f"it has {listed(new)}"] * bool(new)
        raise reading.misfit(f"of the columns, {' and '.join(differences)}") from None


def _is_tidy(names: tuple[str, ...], reading: Reading) -> bool:
    """Such a file, added to a folder to correct the others, needs no inference."""
    return set(names) == {"timestamp", "entity", VALUE_NAMES[reading.table]}
