"""Numbers as people write them: either decimal mark, grouped thousands, and words for 'no reading'."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from multiaplf.sources.files.reading import Floats, Mask, Reading, option, quoted
from multiaplf.sources.files.sheet import MISSING, Column

_NUMBER = re.compile(r"[-+−]?(\d+([.,'’ \xa0\u202f]\d{3})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:[%s]\d{2,3})*[%s]\d{3}"


def is_number(cell: str) -> bool:
    return len(cell) < 40 and bool(_NUMBER.fullmatch(cell))


def is_numeric(column: Column) -> bool:
    return column.holds_numbers or column.mostly(lambda cell: is_number(cell.strip('"')))


def _pattern(decimal: str) -> str:
    point, groups = (r"\.", ", '") if decimal == "point" else (",", ". '")
    grouped = "|".join(_GROUPED % (group, group) for group in groups)
    return rf"(?:(?:{grouped}|[-+]?\d+)(?:{point}\d*)?|[-+]?{point}\d+)(?:e[-+]?\d+)?"


def _normalized(cells: pd.Series) -> pd.Series:
    text = cells.astype("str").fillna("")
    if not text.str.isascii().all():
        text = text.str.normalize("NFKC").str.replace("−", "-").str.replace("’", "'")
    return text.str.strip(' \t"\x00').str.lower()


def decimal_mark(columns: list[Column], others: list[Column], separator: str, reading: Reading) -> str:
    """'point' or 'comma', from the values that can be read only one way, if need be those of the `others`."""
    if reading.options.decimal:
        return reading.options.decimal
    texts = [column for column in columns if not column.holds_numbers]
    sample = pd.Series([cell for column in texts[:50] for cell in column.sample], dtype="str")
    if not texts:
        return "point"
    if separator != ";" and reading.layout.get("decimal") != "comma" and not sample.str.contains(",").any():
        return (
            reading.settle("decimal", None, lambda: "point") if sample.str.contains(".", regex=False).any() else "point"
        )
    mark, twofold = _shown_mark(_normalized(sample))
    if not mark:
        mark, twofold = _shown_mark(_normalized(pd.concat([sample, *(column.cells for column in texts)])))
    if not mark and twofold is None:
        return "point"  # no value has a mark

    def assume() -> str:
        beside, _ = _shown_mark(_normalized(pd.Series([cell for column in others[:50] for cell in column.sample])))
        if beside:
            return beside
        doubt, remedy = f"the mark in {quoted(twofold)}", f"To settle it, {option('decimal', 'point', 'comma')}."
        if separator != "," and not any(map(_groups_thousands, texts)):
            raise reading.error(f"{doubt} may be decimal or group thousands. {remedy}")
        reading.note(f"{doubt} is read as grouping thousands. {remedy}")
        return "point" if "," in str(twofold) else "comma"

    mark = reading.settle("decimal", mark, assume)
    if mark == "comma":
        reading.note("the decimal mark is a comma.")
    return mark


def _groups_thousands(column: Column) -> bool:
    """Decimals would be written always or as needed; here many values have three digits after a mark, or no mark."""
    text = _normalized(column.cells)
    return bool(text.str.contains("[.,]").sum() >= 20 and text.str.fullmatch(r"-?[1-9]\d{0,2}").sum() >= 3)


def _shown_mark(text: pd.Series) -> tuple[str | None, str | None]:
    """The mark that more values need, if any, and a value that reads both ways."""
    text = text[text.str.contains("[.,]")]
    point, comma = text.str.fullmatch(_pattern("point")), text.str.fullmatch(_pattern("comma"))
    mark = None if point.sum() == comma.sum() else "point" if point.sum() > comma.sum() else "comma"
    return mark, next(iter(text[point & comma].head(1)), None)


def parse_numbers(column: Column, decimal: str) -> tuple[Floats, Mask]:
    """The values, NaN where there is none, and which cells hold something other than a finite number."""
    values, bad = _floats(column, decimal)
    infinite = np.isinf(values)
    return (np.where(infinite, np.nan, values), bad | infinite) if infinite.any() else (values, bad)


def _floats(column: Column, decimal: str) -> tuple[Floats, Mask]:
    none = np.zeros(len(column.cells), dtype=bool)
    if column.holds_numbers:
        return column.cells.to_numpy(dtype=float, na_value=np.nan, copy=True), none
    if decimal == "point":
        with suppress(pa.ArrowInvalid):
            return _cast(column.cells.astype("str")), none
    text = _normalized(column.cells)
    valid = text.str.fullmatch(_pattern(decimal)) & text.str.isascii()
    plain = text.where(valid).str.replace("[, ']" if decimal == "point" else "[. ']", "", regex=True)
    return _cast(plain.str.replace(",", ".")), (~valid & ~text.isin(MISSING)).to_numpy()


def _cast(text: pd.Series) -> Floats:
    cells = pa.array(text)
    empty = pc.equal(pc.binary_length(cells), 0)
    if pc.any(empty).as_py():
        cells = pc.if_else(empty, None, cells)
    return np.require(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False), requirements="W")
