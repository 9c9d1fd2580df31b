"""Which column names the entity, and what entities are called."""

import re
import unicodedata
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.remedies import merge_or_separate
from multiaplf.sources.files.columns import words
from multiaplf.sources.files.columns.numbers import is_number, is_numeric
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.reading import Integers, Reading, quoted
from multiaplf.sources.files.sheet import Column, Sheet, cleaned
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
    ranked: list[tuple[int, int, bool, int, Column]] = []
    for column in free:
        rank = _name_rank(column, crowded)
        if rank is None or not column.sample:
            continue
        codes, texts = column.distinct
        if len(texts) > len(moments) / 2 and len(texts) > 1 and not (crowded and rank < len(words.ENTITY)):
            continue  # a row's own number or remark
        if not crowded and (np.diff(codes) != 0).sum() >= 2 * len(texts) and is_numeric(column):
            continue  # the readings of an entity called, say, Zone
        left = int(pd.DataFrame({"moment": moments, "code": codes}).duplicated().sum())
        if rank < len(words.ENTITY) or (crowded and left < shared / 2):
            ranked.append((left, rank, is_numeric(column), len(ranked), column))
    if any(rank < len(words.ENTITY) for _, rank, *_ in ranked):
        # Beside a column of entities, a 'type' tells measures apart; their clash is for the user to resolve.
        ranked = [entry for entry in ranked if not entry[-1].words & words.KIND] or ranked
    if ranked:
        return min(ranked)[-1]
    # Beside values under a name that says nothing, a meter's number is the best name for them.
    if not any(column.words & (words.LOAD | words.UNITS | words.VALUE) for column in free):
        numeric = [column for column in free if is_numeric(column)]
        if 0 < len(numbers := list(filter(is_identifier, numeric))) < len(numeric):
            return max(numbers, key=lambda column: len(column.sample[0]))
    return None


def is_identifier(column: Column) -> bool:
    """Whether it holds a number too long, or too long and too steady, to be a load."""
    if not column.sample or column.words & (words.LOAD | words.UNITS):
        return False
    usual, count = Counter(column.sample).most_common(1)[0]
    is_steady = count >= 0.9 * len(column.sample)
    is_round = usual.removesuffix(".0").endswith("00")  # as a steady load in watts is
    digits = 13 if not is_steady else 6 if len(column.cells) >= 12 and not is_round else 10
    return bool(re.fullmatch(rf"[^.,:/-]*\d{{{digits}}}[^.,:/-]*(\.0)?|{_SPREADSHEETS_ID}", usual))


def names_one_meter(column: Column) -> bool:
    return len(set(column.sample)) == 1 and (is_identifier(column) or bool(column.words & _METER))


def is_named_for_entities(column: Column) -> bool:
    return not column.words.isdisjoint(words.ENTITY) and column.words.isdisjoint(words.KIND | {"tariff"})


def channel_column(free: list[Column], entity: Column | None, moments: Integers) -> Column | None:
    """The column that tells apart an entity's rows of the same moment, if they need it."""

    def clashes(*columns: Column | None) -> int:
        codes = (column.distinct[0] for column in columns if column)
        return int(pd.MultiIndex.from_arrays([moments, *codes]).duplicated().sum())

    labels = [column for column in free if 1 < len(column.distinct[1]) <= _MOST_CHANNELS]
    best = min(labels, key=lambda column: clashes(entity, column), default=None)
    return best if best and clashes(entity, best) < clashes(entity) / 4 else None


def _name_rank(column: Column, crowded: bool) -> int | None:
    """Lower for a likelier name; None for a column that can't name entities."""
    if column.words & (words.REMARK | words.UNITS) or (column.words and column.words <= words.CALENDAR):
        return None
    rank = next((rank for rank, word in enumerate(words.ENTITY) if word in column.words), len(words.ENTITY))
    if not is_numeric(column):
        return len(words.ENTITY) if column.words & words.KIND else rank
    whole = all(_WHOLE.fullmatch(cell) or not is_number(cell) for cell in column.sample) or is_identifier(column)
    names_only = column.words <= {*words.ENTITY, *words.IDENTIFIER}
    return rank if whole and (names_only or (crowded and not column.words & (words.LOAD | words.VALUE))) else None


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
    for alike in (alike for alike in spellings.values() if len(alike) > 1):
        slips |= _slips({name: moments[(np.array(names) == name)[codes]] for name in sorted(alike)}, reading)
    return labelled([slips.get(name, name) for name in names], codes)


def _slips(moments: dict[str, Integers], reading: Reading) -> dict[str, str]:
    """Of names that are spelled nearly alike, those that just fill a few holes in the usual one's readings."""
    usual, *others = sorted(moments, key=lambda name: -len(moments[name]))
    slips = {}
    for name in (name for name in others if not np.isin(moments[name], moments[usual]).any()):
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
    return names if len(set(names)) == len(names) else [column.name for column in columns]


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
