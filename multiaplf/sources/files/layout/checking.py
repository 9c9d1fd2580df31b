"""Where a sheet contradicts its layout. Nothing is read otherwise because of that."""

from contextlib import suppress

from multiaplf.domain.finding import Finding, Kind
from multiaplf.errors import InputError, Question
from multiaplf.sources.files.columns import entities
from multiaplf.sources.files.columns.loads import is_plain
from multiaplf.sources.files.columns.numbers import is_filled_with_numbers
from multiaplf.sources.files.layout.evidence import SHOWN
from multiaplf.sources.files.layout.interpreting import MisfitError, View
from multiaplf.sources.files.layout.proposing import columns_of_values
from multiaplf.sources.files.reading import listed, quoted
from multiaplf.sources.files.sheet import names_of
from multiaplf.sources.layouts import ADOPT, CASES, answers
from multiaplf.sources.renames import aliases_line

_BEARABLE = ("clock", "stamps", "quantity")  # a history that is wrong in one of these is still of a piece


def check(view: View, proposed: set[str]) -> tuple[list[Finding], list[str]]:
    """What speaks against an assumption; and the assumptions that are now proven. Any other difference is a misfit.

    The fields that were `proposed` from this sheet need no check, and the user's options get none.
    """
    layout, reading = view.layout, view.reading
    findings = []
    proven = []
    if reading.layouts.may_infer and layout.ends_last_line and view.whole.open_line:
        raise MisfitError(reading.name, "no line break ends its last line", {"ends_last_line": False})
    for key, shows in SHOWN.items():
        kept = getattr(layout, key)
        if kept is None or key in proposed or getattr(reading.options, key, None):
            continue
        goes_on = key in layout.assumed and not reading.layouts.may_infer
        try:
            shown = shows(view)
        except Question as question:
            if not goes_on:
                raise
            findings.append(Finding(Kind.ASSUMED, f"{question} Meanwhile it is assumed that {CASES[key][kept]}."))
            continue
        if shown == kept:
            proven.append(key)
        elif shown and goes_on and key in _BEARABLE:
            cause = f"it is assumed that {CASES[key][kept]}, but the readings now speak against that."
            findings.append(Finding(Kind.ASSUMED, str(reading.question(cause, answers(key, str(shown), kept)))))
        elif shown:
            difference = f"{key.replace('_', ' ')} was {quoted(kept)}, and is now {quoted(shown)}"
            raise MisfitError(reading.name, difference, {key: shown})
    _check_new_columns(view)
    return findings, proven


def _check_new_columns(view: View) -> None:
    """That a new column of loads is an entity would be a guess."""
    reading = view.reading
    kept = view.layout.value_columns or ()
    unseen = (column for column in view.others if column.name not in view.layout.unused_columns)
    new = names_of(filter(is_filled_with_numbers, unseen))
    if not new or is_plain(kept[0]):
        return
    wanted = []
    with suppress(InputError):
        wanted = [column.name for column in columns_of_values(view) if column.name in new]
    if not wanted:
        return
    if reading.layouts.may_infer:
        revision = {"value_columns": (*kept, *wanted), "series": None, "total": None}
        raise MisfitError(reading.name, f"it has values in {listed(wanted)}", revision)
    remedy = f"To read them, {ADOPT}."
    if lacking := [name for name in kept if not view.sheet.find(name)]:
        line = aliases_line(entities.name_in_header(lacking[0]), [entities.name_in_header(wanted[0])])
        remedy = f"It lacks {listed(lacking)}. For a new name, add {line} to the settings; otherwise {ADOPT}."
    cause = f"the layout that the workspace keeps has no values in {listed(wanted)}, so those are not read."
    reading.doubt(reading.error(f"{cause} {remedy}"))
