"""Each answer to a question is tried before the question is asked."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from multiaplf.errors import Answer, InputError, Options, Question
from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.files.batches import batch_of
from multiaplf.sources.files.reading import Reading

_MOST_ANSWERS = 8
_ROWS_SHOWN = 3
_COLUMNS_SHOWN = 4


def answered(reading: Reading, options: Options) -> Reading:
    """No layout that rests on such an answer is kept."""
    stated = ReadOptions.model_validate({**reading.options.reading_options(), **options})
    return replace(reading, options=stated, layouts=reading.layouts.outdated())


def with_tried_answers(question: Question, read: Callable[[Reading], pd.DataFrame], reading: Reading) -> InputError:
    """Only the answers that work, each with the first rows that tell its reading from the others."""
    tried: list[tuple[Answer, pd.DataFrame | None]] = []
    failure = InputError(question.cause)
    for answer in question.answers[:_MOST_ANSWERS]:
        attempt = replace(answered(reading.apart(), answer.options), strict=True)
        try:
            rows = batch_of([read(attempt)], attempt).rows.drop(columns="partial", errors="ignore")
            tried.append((answer, rows.set_axis(pd.util.hash_pandas_object(rows, index=False))))
        except Question as further:
            if further.answers and further.cause != question.cause:
                tried.append((answer, None))
        except InputError as error:
            failure = InputError(f"{question.cause} Also, {error}")
    readings = [rows for _, rows in tried if rows is not None]
    answers = [replace(answer, rows=_telling(rows, readings)) for answer, rows in tried]
    return Question(question.cause, answers, question.spelling) if answers else failure


def _telling(rows: pd.DataFrame | None, readings: list[pd.DataFrame]) -> tuple[str, ...]:
    """Rows are indexed by their hashes."""
    if rows is None:
        return ("(which leads to another question)",)
    own = rows.iloc[:, :_COLUMNS_SHOWN].dropna(subset=rows.select_dtypes(float).columns[0])
    for other in readings:
        is_shared = own.index.isin(other.index)
        if not is_shared.all():
            own = own[~is_shared]
    first = own.sort_values(list(own.columns[:2])).head(_ROWS_SHOWN)
    text = first.to_csv(index=False, header=False, date_format="%Y-%m-%dT%H:%MZ", float_format="%.7g")
    return tuple(text.splitlines())
