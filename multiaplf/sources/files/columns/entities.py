"""Which column names the entity, and what entities are called."""

import re
import unicodedata
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.remedies import merge_or_separate
from multiaplf.errors import Answer
from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.numbers import is_number, is_numeric
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.reading import Integers, Reading, quoted
from multiaplf.sources.files.sheet import Column, Sheet, cleaned, names_of
from multiaplf.sources.renames import aliases_line

_DATE_OR_VERSION = re.compile(
    r"(?<!\d)(19|20)\d\d([-_.]?(0[1-9]|1[0-2])([-_.]?[0-3]\d([-_T]?\d{4,6})?)?)?(?!\d)|\(\d+\)|"
    r"(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(tember)?|oct(ober)?|"
    r"nov(ember)?|dec(ember)?|(part|week|day|q|v|rev)[-_ ]?\d+|to|copy|revised|final)(?![a-z])",
    re.IGNORECASE,
)
_WHOLE = re.compile(r"\d+(\.0+)?")
_SPREADSHEETS_ID = r"\d[.,]\d+[eE]\+(1[2-9]|2\d)|\d{1,3}([., ]\d{3}){5,}"  # 6.4E+17, or in groups
_FORMULA_GUARD = re.compile(r"^'(?=[-+=@])")  # CSV writers, ours too, add it so that spreadsheets keep text as text
_UNRANKED = len(words.ENTITY)
_MOST_CHANNELS = 8
_SLIPS = 0.05  # of an entity's rows, at most
_METER = {"meter", "mpan", "nmi", "ean", "zahler", "cups", "pod", "esiid"}


def entity_column(sheet: Sheet, free: list[Column], moments: Integers, reading: Reading) -> Column | None:
    """The column that tells apart rows of the same moment; if none need be, one whose name says that it would."""
    if reading.options.entity_column:
        return sheet.chosen(reading.options.entity_column, reading)
    if (tidy := sheet.find("entity")) in free:
        return tidy
    shared = len(moments) - len(pd.unique(moments))
    crowded = shared > len(moments) / 4
    clashes = {column: _clashes(moments, column) for column in free if _may_name_entities(column, crowded)}
    candidates = [column for column in clashes if _is_ranked(column) or (crowded and clashes[column] < shared / 2)]
    if any(map(_is_ranked, candidates)):
        # Beside a column of entities, a 'type' tells measures apart; their clash is for the user to resolve.
        candidates = [column for column in candidates if not column.words & words.KIND] or candidates
    if candidates:
        return min(candidates, key=lambda column: (clashes[column], _name_rank(column), is_numeric(column)))
    return _meter_number(free)


def _may_name_entities(column: Column, crowded: bool) -> bool:
    """`crowded` if many rows share their moment with another."""
    name = column.words
    if name & (words.REMARK | words.UNITS) or (name and name <= words.CALENDAR) or not column.sample:
        return False
    if is_numeric(column):
        is_whole = all(_WHOLE.fullmatch(cell) or not is_number(cell) for cell in column.sample) or is_identifier(column)
        may_be_id = name <= words.IDENTIFIER.union(words.ENTITY) or (crowded and not name & (words.LOAD | words.VALUE))
        if not (is_whole and may_be_id):
            return False
    codes, texts = column.distinct
    if len(texts) > max(len(codes) / 2, 1) and not (crowded and _is_ranked(column)):
        return False  # a row's own number or remark
    # Numbers that keep changing are the readings of an entity called, say, Zone.
    return crowded or not is_numeric(column) or int(np.count_nonzero(np.diff(codes))) < 2 * len(texts)


def _name_rank(column: Column) -> int:
    """Lower for a name that is likelier to be that of the entities' column."""
    if column.words & words.KIND and not is_numeric(column):
        return _UNRANKED
    return next((rank for rank, word in enumerate(words.ENTITY) if word in column.words), _UNRANKED)


def _is_ranked(column: Column) -> bool:
    return _name_rank(column) < _UNRANKED


def _clashes(moments: Integers, *columns: Column | None) -> int:
    """How many rows have the moment of an earlier one, and the same in those columns."""
    keys = [moments, *(column.distinct.codes for column in columns if column)]
    return int(pd.DataFrame(dict(enumerate(keys))).duplicated().sum())


def _meter_number(free: list[Column]) -> Column | None:
    """Beside values under a name that says nothing, it is the best name for them."""
    if any(column.words & (words.LOAD | words.UNITS | words.VALUE) for column in free):
        return None
    numeric = list(filter(is_numeric, free))
    numbers = list(filter(is_identifier, numeric))
    return max(numbers, key=lambda column: len(column.sample[0])) if 0 < len(numbers) < len(numeric) else None


def as_entities(column: Column) -> Answer:
    return Answer(f"{quoted(column.name)} names the entities", {"entity_column": column.name})


def is_identifier(column: Column) -> bool:
    """Whether it holds a number too long, or too long and too steady, to be a load."""
    if not column.sample or column.words & (words.LOAD | words.UNITS):
        return False
    usual, count = Counter(column.sample).most_common(1)[0]
    is_steady = count >= 0.9 * len(column.sample)
    is_round = usual.removesuffix(".0").endswith("00")  # as a steady load in watts is
    if not is_steady:
        digits = 13
    elif is_round or len(column.cells) < 12:
        digits = 10
    else:
        digits = 6
    return bool(re.fullmatch(rf"[^.,:/-]*\d{{{digits}}}[^.,:/-]*(\.0)?|{_SPREADSHEETS_ID}", usual))


def names_one_meter(column: Column) -> bool:
    return len(set(column.sample)) == 1 and (is_identifier(column) or bool(column.words & _METER))


def is_named_for_entities(column: Column) -> bool:
    return not column.words.isdisjoint(words.ENTITY) and column.words.isdisjoint(words.KIND | {"tariff"})


def channel_column(free: list[Column], entity: Column | None, moments: Integers) -> Column | None:
    """The column that tells apart an entity's rows of the same moment, if they need it."""
    labels = [column for column in free if 1 < len(column.distinct.texts) <= _MOST_CHANNELS]
    best = min(labels, key=lambda column: _clashes(moments, entity, column), default=None)
    return best if best and _clashes(moments, entity, best) < _clashes(moments, entity) / 4 else None


def entity_labels(column: Column, moments: Integers, from_text: bool, reading: Reading) -> pd.Categorical:
    """Each row's entity, missing where the cell is empty."""
    codes, texts = column.distinct
    check_limit("entities", len(texts), reading)
    names = [cleaned(text) for text in texts.tolist()]
    if from_text:
        names = [_FORMULA_GUARD.sub("", name) for name in names]
    if all(_WHOLE.fullmatch(name) for name in names if name):
        names = [name.partition(".")[0] for name in names]  # ids that have been through a column of floats
    spellings = defaultdict(set)
    for name in names:
        spellings[" ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")].add(name)
    slips: dict[str, str] = {}
    for alike in spellings.values():
        if len(alike) > 1:
            slips |= _slips({name: moments[(np.array(names) == name)[codes]] for name in sorted(alike)}, reading)
    return labelled([slips.get(name, name) for name in names], codes)


def _slips(moments: dict[str, Integers], reading: Reading) -> dict[str, str]:
    """Of names that are spelled nearly alike, those that just fill a few holes in the usual one's readings."""
    usual, *others = sorted(moments, key=lambda name: -len(moments[name]))
    slips = {}
    for name in others:
        if np.isin(moments[name], moments[usual]).any():
            continue
        if len(moments[name]) <= _SLIPS * len(moments[usual]) and moments[name].max() < moments[usual].max():
            reading.note(f"{quoted(name)} fills a few holes in {quoted(usual)}, and is read as a slip of the pen.")
            slips[name] = usual
        elif name not in reading.entities and reading.table == "loads":
            text = (
                f"{reading.name}: {quoted(usual)} and {quoted(name)} are read as two entities. If they are one, add "
                f"{aliases_line(usual, [name])} to the settings; if not, give {quoted(name)} a table there."
            )
            answers = merge_or_separate(usual, name)
            reading.findings.append(Finding(Kind.LOOKALIKE, text, (usual, name), None, {"new": name}, answers))
    return slips


def labelled(names: list[str], codes: Integers) -> pd.Categorical:
    distinct = pd.Categorical(pd.array([name or None for name in names], dtype="str"))
    return pd.Categorical.from_codes(distinct.codes[codes], dtype=distinct.dtype, validate=False)


def series_names(columns: list[Column]) -> list[str]:
    """The entity of each column of values, in a table that has no column of entities."""
    names = [name_in_header(column.name) for column in columns]
    return names if len(set(names)) == len(names) else names_of(columns)


def lone_name(name: str, reading: Reading) -> str:
    """For a table's one series, whose header gives that name, or none."""
    if reading.options.entity_name:
        return reading.options.entity_name
    generic = (words.LOAD - words.DRAWN) | words.VALUE | words.PLAIN | words.UNITS | words.FORECAST | {"day"}
    if (words.of(name) <= generic and not reading.is_forecast_of(name)) or re.fullmatch(r"column \d+", name):
        name = _name_in_title(reading.title) or "load"
    reading.note(f"the one series is called {quoted(name)}. To rename it, {reading.spelling({'entity_name': 'NAME'})}.")
    return name


def _name_in_title(title: str) -> str:
    """Dates are taken out, so that next month's file continues the same entity."""
    return re.sub(r"([-_. ])[-_. ]+", r"\1", _DATE_OR_VERSION.sub("", cleaned(title))).strip("-_. ")


def name_in_header(header: str) -> str:
    measure, dash, place = header.rpartition(" - ")
    says_measure = words.of(measure) & (words.LOAD | words.UNITS | words.FORECAST | words.TEMPERATURE)
    return words.without_unit(place if dash and says_measure else header)
