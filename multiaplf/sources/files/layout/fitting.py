"""Reading a sheet by the layout that it fits."""

from dataclasses import fields
from functools import partial
from typing import NamedTuple

import pandas as pd

from multiaplf.errors import InputError, Question
from multiaplf.sources.base import VALUE_NAMES
from multiaplf.sources.files.columns.loads import is_bookkeeping
from multiaplf.sources.files.layout.checking import check
from multiaplf.sources.files.layout.interpreting import MisfitError, View, read
from multiaplf.sources.files.layout.proposing import propose
from multiaplf.sources.files.layout.questions import answered, with_tried_answers
from multiaplf.sources.files.reading import Reading, listed, quoted
from multiaplf.sources.files.sheet import Sheet, names_of
from multiaplf.sources.layouts import CASES, Layout

_GROWING = {"ends_last_line", "value_columns"}  # tables that differ in these still share a layout


class _Fit(NamedTuple):
    rows: pd.DataFrame
    view: View
    layout: Layout  # as it is to be kept
    instead_of: Layout | None


def read_sheet(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    """Its readings. If it fits none of the source's layouts, one is proposed where that is allowed."""
    if not len(sheet.lines):
        raise reading.error("it has no rows of data. Check the export or query that made it.")
    try:
        return _fitted(sheet, reading)
    except Question as question:
        if reading.strict:
            raise with_tried_answers(question, partial(_fitted, sheet), reading) from None
        if not question.meanwhile:
            raise
        reading.doubt(question)
        reading.unsure.append(reading.name)
        return read_sheet(sheet, answered(reading, question.meanwhile))


def _fitted(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    layouts = reading.layouts
    names = tuple(names_of(sheet.columns))
    alike = layouts.with_columns(names)
    fits = []
    misfits = []
    for layout in alike:
        try:
            fits.append(_attempt(sheet, layout, reading))
        except MisfitError as misfit:
            misfits.append(misfit)
    if any(not fit.rows.equals(fits[0].rows) for fit in fits[1:]):
        raise reading.error(
            "the source's files with these columns are written in more than one way, and this one doesn't show which "
            "is its own. Give each way a source of its own, with the options that `multiaplf read --layout` prints."
        )
    # A file in the tidy form may be added to a folder, to correct the others.
    is_correction = not (alike or reading.alone) and set(names) == {"timestamp", "entity", VALUE_NAMES[reading.table]}
    if fits:
        fit = fits[0]
    elif layouts.may_infer or is_correction:
        fit = _revised_to_fit(sheet, alike[0] if alike else layouts.draft(names, reading.options), reading)
        layouts.has_inferred = True
    elif misfits:
        raise misfits[0]
    else:
        fit = _by_other_columns(sheet, layouts.nearest(names), reading)
    if layouts.has_inferred:
        _describe(fit.view)
    reading.take_over(fit.view.reading)
    if len(fit.rows):
        layouts.keep(fit.layout, fit.instead_of)
    return fit.rows


def _attempt(sheet: Sheet, layout: Layout, reading: Reading) -> _Fit:
    attempt = reading.apart()
    open_fields = {name for name, value in vars(layout).items() if value is None}
    view = View(sheet, layout.under(reading.options), attempt)
    try:
        propose(view)
        findings, proven = check(view, open_fields)
        rows = read(view)
    except InputError as error:
        # A fault in the rows may be all that is behind a later doubt.
        is_sequel = reading.strict and attempt.refusals and not isinstance(error, MisfitError)
        raise attempt.refusals[0] if is_sequel else error from None
    attempt.findings.extend(findings)
    # What an option says holds only for as long as it is given.
    own = {key: getattr(layout, key) for key in CASES if getattr(reading.options, key)}
    own |= {key: getattr(view.layout, key) for key in proven}
    return _Fit(rows, view, view.layout.knowing(**own), layout)


def _revised_to_fit(sheet: Sheet, layout: Layout, reading: Reading) -> _Fit:
    """What a table shows replaces what was assumed for others. If they showed otherwise, it gets its own layout."""
    revised = layout
    is_shared = True
    for _ in fields(layout):
        try:
            return _attempt(sheet, revised, reading)._replace(instead_of=layout if is_shared else None)
        except MisfitError as misfit:
            is_shared &= not {*_GROWING, *layout.assumed}.isdisjoint(misfit.revision or ())
            revised = revised.knowing(**misfit.revision) if misfit.revision else Layout(layout.columns)
    return _attempt(sheet, revised, reading)


def _by_other_columns(sheet: Sheet, layout: Layout, reading: Reading) -> _Fit:
    """A table may gain or lose columns that the layout doesn't rest on."""
    try:
        return _attempt(sheet, layout, reading)
    except MisfitError as misfit:
        if misfit.revision:
            raise
        names = names_of(sheet.columns)
        differences = []
        if lacking := [name for name in layout.columns if name not in names]:
            differences.append(f"it lacks {listed(lacking)}")
        if new := sorted(set(names).difference(layout.columns)):
            differences.append(f"it has {listed(new)}")
        raise MisfitError(reading.name, " and ".join(differences)) from None


def _describe(view: View) -> None:
    """A new layout, in notes."""
    layout, reading = view.layout, view.reading
    named = f", for the entities in {quoted(layout.entity_column)}" if layout.entity_column else ""
    reading.note(f"the time is read from {listed(layout.time_columns or ())}.")
    reading.note(f"values are read from {listed(layout.value_columns or ())}{named}.")
    further = names_of(view.further.values())
    unused = [name for name in layout.unused_columns if name not in further]
    if unused and reading.table != "weather":
        reading.note(f"not read as {reading.table}: {listed(unused)}.")
    empty = [column.name for column in view.others if not (column.sample or is_bookkeeping(column))]
    if empty and not view.entity:
        reading.leave_out(f"left out, as they are empty: {listed(empty)}.")
    if layout.section:
        reading.leave_out(f"only table {layout.section} is read. The others, for the same times, are zero or solar.")
    if layout.total:
        keep = reading.spelling({"keep_totals": True})
        reading.note(f"left out {quoted(layout.total)}, the sum of the others. To keep it, {keep}.")
    for key, value in layout.as_options(reading.table).items():
        if key in CASES and key not in layout.assumed:
            reading.note(f"{CASES[key][value]}.")
    for assumed, *others in layout.assumptions():
        reading.note(str(Question(f"it is assumed that {assumed.case}.", others, reading.spelling)))
