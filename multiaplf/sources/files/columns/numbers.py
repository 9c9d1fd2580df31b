"""Numbers as people write them: either decimal mark, grouped thousands, and words for 'no reading'."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from multiaplf.sources.files.reading import Floats, Mask
from multiaplf.sources.files.sheet import MISSING, Column

_NUMBER = re.compile(r"[-+−]?(\d+([.,'’ \xa0\u202f]\d{3})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:[%s]\d{2,3})*[%s]\d{3}"


def is_number(cell: str) -> bool:
    return len(cell) < 40 and bool(_NUMBER.fullmatch(cell))


def is_numeric(column: Column) -> bool:
    return column.holds_numbers or column.mostly(lambda cell: is_number(cell.strip('"')))


def is_filled_with_numbers(column: Column) -> bool:
    """A frame's empty column may be numeric by its type alone."""
    return bool(column.sample) and is_numeric(column)


def _pattern(decimal: str) -> str:
    point, groups = (r"\.", ", '") if decimal == "point" else (",", ". '")
    grouped = "|".join(_GROUPED % (group, group) for group in groups)
    return rf"(?:(?:{grouped}|[-+]?\d+)(?:{point}\d*)?|[-+]?{point}\d+)(?:e[-+]?\d+)?"


def _normalized(cells: pd.Series) -> pd.Series:
    text = cells.astype("str").fillna("")
    if not text.str.isascii().all():
        text = text.str.normalize("NFKC").str.replace("−", "-").str.replace("’", "'")
    return text.str.strip(' \t"\x00').str.lower()


def decimal_mark(columns: list[Column], expects_comma: bool) -> tuple[str | None, str | None]:
    """The mark that more values need, if any; and a value that reads both ways, such as 1.234."""
    texts = [column for column in columns if not column.holds_numbers]
    sample = pd.Series([cell for column in texts[:50] for cell in column.sample], dtype="str")
    mark, twofold = _needed_mark(sample)
    if not mark and (expects_comma or sample.str.contains(",").any()):
        return _needed_mark(pd.concat([sample, *(column.cells for column in texts)]))
    return mark, twofold


def _needed_mark(cells: pd.Series) -> tuple[str | None, str | None]:
    text = _normalized(cells)
    text = text[text.str.contains("[.,]")]
    point = text.str.fullmatch(_pattern("point"))
    comma = text.str.fullmatch(_pattern("comma"))
    twofold = next(iter(text[point & comma]), None)
    if point.sum() == comma.sum():
        return None, twofold
    return "point" if point.sum() > comma.sum() else "comma", twofold


def parse_numbers(column: Column, decimal: str | None = None) -> tuple[Floats, Mask]:
    """The values, NaN where there is none, and which cells hold something other than a finite number."""
    values, bad = _floats(column, decimal or "point")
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
