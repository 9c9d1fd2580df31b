"""A delivery as an upsert into the receiver's table, in one transaction. Names are quoted, and values bound."""

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import sqlalchemy as sa
from sqlalchemy.dialects import mssql, mysql
from sqlalchemy.exc import DBAPIError, NoSuchTableError, OperationalError, SQLAlchemyError

from multiaplf import clock
from multiaplf.deliveries.files import check_writable
from multiaplf.deliveries.layout import Sheet, as_text, changes_clocks
from multiaplf.errors import InputError
from multiaplf.settings.base import suggestion
from multiaplf.settings.deliveries import SqlDelivery
from multiaplf.sources.services import databases, timing

# Some databases index only text of a known length. By default MySQL's ignores case and accents, or is Latin only.
_TEXT = sa.Unicode(255).with_variant(sa.String(255, "utf8mb4_bin"), *databases.MYSQL)
_ZONED_WITHOUT_SAYING = mssql.DATETIMEOFFSET, mysql.TIMESTAMP  # they hold instants, but their `timezone` is false
_MARGIN = timedelta(days=2)  # more than any two clocks differ


def upsert(sheet: Sheet, delivery: SqlDelivery, folder: Path, deadline: float) -> None:
    key = _key(sheet, delivery)
    with _transaction(databases.engine(delivery, folder, read_only=False), deadline) as connection:
        table = _own_table(connection, sheet.rows, delivery)
        if table is None:
            table = _new_table(connection, sheet.rows, key, delivery)
        _merge(connection, table, sheet.rows, key, delivery)
        if timing.seconds_left(deadline) < 0:  # it is recorded as failed by now
            raise timing.OutOfTimeError
        connection.commit()


def try_out(sheet: Sheet, delivery: SqlDelivery, folder: Path, deadline: float) -> str:
    """Raise what `upsert` would, as far as that shows without a row or a commit. Says what was proved."""
    key = _key(sheet, delivery)
    engine = databases.engine(delivery, folder, read_only=False)
    path = Path(str(engine.url.database))
    if engine.name == "sqlite" and not path.exists():  # connecting would make it
        if not path.parent.is_dir():
            raise InputError(f"{path.parent} is no folder. Make it, or correct the URL.")
        return check_writable(path)
    with _transaction(engine, deadline) as connection:
        table = _own_table(connection, sheet.rows, delivery)
        if table is not None:
            _merge(connection, table, sheet.rows[:1], key, delivery, sa.text("1 = 0"))
            return "the table has the columns, and may be written."
        schema, _, _ = delivery.table.rpartition(".")
        if schema and not sa.inspect(connection).has_schema(schema):
            raise InputError(f"table: there is no schema '{schema}'. Make it, or correct the name.")
        if engine.name != "postgresql":  # the others can't undo it
            return "the database answers. Only a delivery can prove the right to make the table."
        _new_table(connection, sheet.rows, key, delivery)
        return "the table can be made."


@contextmanager
def _transaction(engine: sa.Engine, deadline: float) -> Iterator[sa.Connection]:
    """It is rolled back unless the caller commits."""
    try:
        with engine.connect() as connection:
            databases.stop_after(deadline, connection)
            yield connection
    except SQLAlchemyError as error:
        if isinstance(error, OperationalError) or (isinstance(error, DBAPIError) and error.connection_invalidated):
            raise timing.TransientError(f"{databases.cause(error)}. Check the database and the URL.") from None
        raise InputError(f"{databases.cause(error)}. Check the table's columns, its key and your rights.") from None


def _key(sheet: Sheet, delivery: SqlDelivery) -> list[str]:
    further = [delivery.rename.get(name, name) for name in delivery.key]
    for name in further:
        if name not in sheet.rows:
            hint = suggestion(name, sheet.rows)
            raise InputError(f"key: '{name}' is not among the columns delivered.{hint} Add it to value.")
    return list(dict.fromkeys([*sheet.key, *further]))


def _own_table(connection: sa.Connection, rows: pd.DataFrame, delivery: SqlDelivery) -> sa.Table | None:
    """The receiver's, which is never altered."""
    schema, _, name = delivery.table.rpartition(".")
    try:
        table = sa.Table(name, sa.MetaData(schema or None), autoload_with=connection, resolve_fks=False)
    except NoSuchTableError:
        return None
    if lacking := [heading for heading in rows if heading not in table.columns]:
        hint = suggestion(lacking[0], table.columns.keys())
        raise InputError(
            f"the table has no column '{lacking[0]}'.{hint} Add it there, or use value, entities or rename."
        )
    return table


def _new_table(connection: sa.Connection, rows: pd.DataFrame, key: list[str], delivery: SqlDelivery) -> sa.Table:
    schema, _, name = delivery.table.rpartition(".")
    zoned = connection.dialect.name == "postgresql" and not delivery.time_format
    columns = [sa.Column(str(heading), _type(values, zoned=zoned)) for heading, values in rows.items()]
    table = sa.Table(name, sa.MetaData(schema or None), *columns, sa.PrimaryKeyConstraint(*key))
    table.create(connection)
    return table


def _type(values: pd.Series, *, zoned: bool) -> sa.types.TypeEngine[Any]:
    if _is_time(values) and zoned:
        return sa.DateTime(timezone=True)
    if pd.api.types.is_float_dtype(values):
        return sa.Double()
    return sa.BigInteger() if pd.api.types.is_integer_dtype(values) else _TEXT


def _merge(
    connection: sa.Connection,
    table: sa.Table,
    rows: pd.DataFrame,
    key: list[str],
    delivery: SqlDelivery,
    *only_if: sa.TextClause,
) -> None:
    """Update the rows that are there and insert the rest: standard SQL, which needs no unique index."""
    values = {}  # each parameter's, row by row
    bound = {}  # each column's parameter
    changed = {}  # of those, the ones that an update sets
    same_key = []  # the conditions that find a row
    for place, (heading, given) in enumerate(rows.items()):
        column = table.columns[heading]
        name = f"multiaplf_{place}"
        values[name] = _values(given, column, delivery)
        bound[column] = sa.bindparam(name, type_=column.type)
        is_mysql_instant = isinstance(column.type, mysql.TIMESTAMP)
        if is_mysql_instant:
            connection.exec_driver_sql(databases.MYSQL_IN_UTC)
        # Left out of an update, such a column may be set to the current time.
        if is_mysql_instant or heading not in key:
            changed[column] = bound[column]
        if heading not in key:
            continue
        if connection.dialect.name == "sqlite" and _is_time(given) and not delivery.time_format:
            values[f"{name}_spelt"] = _stored_spellings(connection, column, given)
            spellings = sa.func.json_each(sa.bindparam(f"{name}_spelt")).table_valued("value")
            same_key.append(column.in_(sa.select(spellings)))
        else:
            same_key.append(column == bound[column])
    records = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
    if changed:
        connection.execute(table.update().where(*same_key, *only_if).values(changed), records)
    missing = sa.select(*bound.values()).where(~sa.exists().where(*same_key), *only_if)
    connection.execute(table.insert().from_select(list(bound), missing), records)


def _is_time(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.DatetimeTZDtype)


def _stored_spellings(connection: sa.Connection, column: sa.Column[Any], times: pd.Series) -> list[str]:
    """For each time, a JSON list of the texts that stand for it in a column of SQLite's, which has no type for times.

    Comparing `datetime(column)` instead would scan the table once for each row.
    """
    text = sa.type_coerce(column, sa.String)
    spellings = defaultdict(list)
    nearby = text.between(f"{times.min() - _MARGIN:%Y-%m-%d}", f"{times.max() + _MARGIN:%Y-%m-%d}")
    for spelling in connection.scalars(sa.select(text).where(nearby).distinct()):
        with suppress(ValueError):
            spellings[clock.as_utc(datetime.fromisoformat(spelling), str(times.dt.tz))].append(spelling)
    return [json.dumps(spellings[time]) for time in times.dt.tz_convert("UTC")]


def _values(values: pd.Series, column: sa.Column[Any], delivery: SqlDelivery) -> list[Any]:
    """As that column takes them."""
    if not _is_time(values):
        return values.astype(object).where(values.notna(), None).tolist()
    if not isinstance(column.type, sa.DateTime):
        return as_text(values, delivery).tolist()
    if column.type.timezone or isinstance(column.type, _ZONED_WITHOUT_SAYING):
        return list(values.dt.tz_convert("UTC").dt.to_pydatetime())
    if changes_clocks(values.iloc[0]):
        raise InputError(
            f"the column '{column.name}' holds no offset, so two hours would share a row when the clocks go back. "
            'Set time = "utc", or make it a timestamp with time zone.'
        )
    return list(values.dt.tz_localize(None).dt.to_pydatetime())
