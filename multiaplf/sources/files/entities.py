"""Which column names the entity, what entities are called, and which series is only the sum of the others."""

import re
import unicodedata
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from multiaplf.sources.files import words
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.numbers import is_numeric
from multiaplf.sources.files.reading import Integers, Reading, option, quoted
from multiaplf.sources.files.sheet import Column, Sheet, cleaned

_DATE_OR_VERSION = re.compile(
    r"(?<!\d)(19|20)\d\d([-_.]?(0[1-9]|1[0-2])([-_.]?[0-3]\d([-_T]?\d{4,6})?)?)?(?!\d)|\(\d+\)|"
    r"(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(tember)?|oct(ober)?|"
    r"nov(ember)?|dec(ember)?|(part|week|day|q|v|rev)[-_ ]?\d+|to|copy|revised|final)(?![a-z])",
    re.IGNORECASE,
)
_WHOLE = re.compile(r"\d+(\.0+)?")
_SPREADSHEETS_ID = r"\d[.,]\d+[eE]\+(1[2-9]|2\d)|\d{1,3}([., ]\d{3}){5,}"  # 6.4E+17, or in groups
_FORMULA_GUARD = re.compile(r"^'(?=[-+=@])")  # CSV writers, ours too, add it so that spreadsheets keep text as text
_IS_SUM = 0.002  # totals are often rounded apart from their parts
_NEAR_SUM = 0.03
_MOST_CHANNELS = 8
_METER = {"meter", "mpan", "nmi", "ean", "zahler", "cups", "pod", "esiid"}


def entity_column(sheet: Sheet, free: list[Column], moments: Integers, reading: Reading) -> Column | None:
    """The column that tells apart rows of the same moment; if none need be, one whose name says that it would."""
    if reading.options.entity_column:
        return sheet.chosen(reading.options.entity_column, "entity_column", reading)
    likeliest, is_shown = "", False
    if (tidy := sheet.find("entity")) and tidy in free:
        likeliest, is_shown = tidy.name, True
    elif reading.layout.is_draft:
        likeliest, is_shown = _likeliest(free, moments)
    name = reading.settle("entity_column", likeliest if is_shown else None, lambda: likeliest)
    column = next((column for column in free if name and column.name == name), None)
    if name and not column:
        raise reading.misfit(f"it lacks the column {quoted(name)}")
    if column and column is not tidy:
        reading.note(f"entities are named by {quoted(name)}. If not, {option('entity_column', 'NAME')}.")
    return column


def _likeliest(free: list[Column], moments: Integers) -> tuple[str, bool]:
    """Its name, if there is one, and whether the rows show the need for it."""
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
        return min(ranked)[-1].name, crowded
    # Beside values under a name that says nothing, a meter's number is the best name for them.
    if not any(column.words & (words.LOAD | words.UNITS | words.VALUE) for column in free):
        numeric = [column for column in free if is_numeric(column)]
        if 0 < len(numbers := list(filter(is_identifier, numeric))) < len(numeric):
            return max(numbers, key=lambda column: len(column.sample[0])).name, False
    return "", False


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


def channel_column(free: list[Column], entity: Column, moments: Integers) -> Column | None:
    """The column that tells apart an entity's rows of the same moment, if they need it."""

    def clashes(*columns: Column) -> int:
        return int(pd.MultiIndex.from_arrays([moments, *(column.distinct[0] for column in columns)]).duplicated().sum())

    labels = [column for column in free if 1 < len(set(column.sample)) <= _MOST_CHANNELS]
    best = min(labels, key=lambda column: clashes(entity, column), default=None)
    return best if best and clashes(entity, best) < clashes(entity) / 4 else None


def _name_rank(column: Column, crowded: bool) -> int | None:
    """Lower for a likelier name; None for a column that can't name entities."""
    if column.words & (words.REMARK | words.UNITS) or (column.words and column.words <= words.CALENDAR):
        return None
    rank = next((rank for rank, word in enumerate(words.ENTITY) if word in column.words), len(words.ENTITY))
    if not is_numeric(column):
        return len(words.ENTITY) if column.words & words.KIND else rank
    whole = all(_WHOLE.fullmatch(cell) for cell in column.sample) or is_identifier(column)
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
    spellings = defaultdict(list)
    for code, name in enumerate(names):
        spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(code)
    for alike in spellings.values():
        if len({names[code] for code in alike}) > 1:
            own = {names[c]: moments[np.isin(codes, [d for d in alike if names[d] == names[c]])] for c in alike}
            usual = max(own, key=lambda name: len(own[name]))
            for code in alike:
                # Spellings that have readings at the same moment are different entities.
                if not np.isin(own[names[code]], own[usual]).any():
                    reading.note(f"{quoted(names[code])} is read as another spelling of {quoted(usual)}.")
                    names[code] = usual
    return labelled(names, codes)


def labelled(names: list[str], codes: Integers) -> pd.Categorical:
    distinct = pd.Categorical(pd.array([name or None for name in names], dtype="str"))
    return pd.Categorical.from_codes(distinct.codes[codes], dtype=distinct.dtype, validate=False)


def series_names(columns: list[Column], wide: bool, reading: Reading) -> list[str]:
    """The entity of each column of values, in a table that has no column of entities."""
    names = [name_in_header(column.name) for column in columns]
    if not wide:
        return [lone_name(names[0], reading)]
    return names if len(set(names)) == len(names) else [column.name for column in columns]


def lone_name(name: str, reading: Reading) -> str:
    """For a table's one series, whose header gives that name, or none."""
    if reading.options.entity_name:
        return reading.options.entity_name
    generic = (words.LOAD - words.DRAWN) | words.VALUE | words.PLAIN | words.UNITS | words.FORECAST | {"day"}
    if (words.of(name) <= generic and not reading.is_forecast_of(name)) or re.fullmatch(r"column \d+", name):
        name = _name_in_title(reading.title) or "load"
    reading.note(f"the one series is called {quoted(name)}. To rename it, {option('entity_name', 'NAME')}.")
    return name


def _name_in_title(title: str) -> str:
    """Dates are taken out, so that next month's file continues the same entity."""
    return re.sub(r"([-_. ])[-_. ]+", r"\1", _DATE_OR_VERSION.sub("", cleaned(title))).strip("-_. ")


def name_in_header(header: str) -> str:
    measure, dash, place = header.rpartition(" - ")
    says_measure = words.of(measure) & (words.LOAD | words.UNITS | words.FORECAST | words.TEMPERATURE)
    return words.without_unit(place if dash and says_measure else header)


def without_total(rows: pd.DataFrame, value: str, reading: Reading) -> pd.DataFrame:
    """Left in, an entity that is the sum of the others would be counted twice in every total."""
    if reading.options.keep_totals:
        return rows
    name = reading.settle("sum of the others", _total(rows, value, reading), str)
    if name not in rows["entity"].cat.categories or reading.is_forecast_of(name):
        return rows
    reading.note(f"left out {quoted(name)}, the sum of the others. To keep it, {option('keep_totals')}.")
    rows = rows[rows["entity"] != name]
    return rows.assign(entity=rows["entity"].cat.remove_unused_categories())


def _total(rows: pd.DataFrame, value: str, reading: Reading) -> str | None:
    count = rows["entity"].nunique()
    if count < 3:
        return None
    sizes = rows[value].groupby(rows["entity"], observed=True).median()
    called_total = [name for name in sizes.index if words.of(name) & words.TOTAL]
    moments = [rows[key] for key in ("at", "issued_at") if key in rows]
    everything = rows[value].groupby(moments).transform("sum")
    for name in dict.fromkeys([*called_total[:3], *sizes.nlargest(1).index]):
        own = rows.loc[(rows["entity"] == name) & rows[value].notna(), value]
        gap = ((everything[own.index] - 2 * own).abs() / own.abs()).quantile(0.9, interpolation="lower")
        # Among a few series, flat ones above all, a sum can be chance.
        if gap <= _IS_SUM and (name in called_total or count > (3 if own.nunique() > 1 else 5)):
            return str(name)
        if gap <= _NEAR_SUM:
            reading.note(f"{quoted(name)} is near the sum of the others. If it is their total, remove it.")
    return None
