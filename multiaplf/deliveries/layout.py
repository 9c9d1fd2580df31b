"""A forecast's rows in the receiver's layout and clock."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from multiaplf.errors import InputError
from multiaplf.settings.base import suggestion
from multiaplf.settings.deliveries import Delivery

_MOST_LISTED = 30


@dataclass(frozen=True)
class Sheet:
    rows: pd.DataFrame  # under the receiver's names, with times in the receiver's zone
    key: list[str]  # the columns that tell its rows apart


def lay_out(forecast: pd.DataFrame, delivery: Delivery, timezone: str, step: timedelta) -> Sheet:
    entities = list(forecast["entity"].unique())
    _check_names("entities", delivery.entities, entities)
    _check_names("value", delivery.value, list(forecast))
    _check_names("rename", delivery.rename, [*forecast, *entities])
    chosen = list(dict.fromkeys(delivery.entities or entities))
    rows = _in_clock(forecast[forecast["entity"].isin(chosen)], delivery, timezone, step)
    if delivery.decimals is not None:
        floats = rows.select_dtypes("float").round(delivery.decimals) + 0.0  # adding turns -0.0 into 0.0
        rows = rows.assign(**floats)
    if delivery.layout == "wide":
        return _wide(rows, delivery, chosen)
    return _long(rows, delivery, chosen)


def as_text(times: pd.Series, delivery: Delivery) -> pd.Series:
    """ISO 8601 with the offset, unless the receiver has a format."""
    codes, distinct = pd.factorize(times)
    if delivery.time_format:
        spelt = list(distinct.strftime(delivery.time_format))
        _refuse_ambiguity(delivery.time_format, distinct, spelt)
    else:
        spelt = [stamp.isoformat(timespec="seconds") for stamp in distinct]
        if delivery.time == "utc":
            spelt = [text.replace("+00:00", "Z") for text in spelt]
    return pd.Series(spelt, dtype="str").take(codes).set_axis(times.index)


def times_as_text(rows: pd.DataFrame, delivery: Delivery) -> pd.DataFrame:
    spelt = rows.copy()
    for name in rows.select_dtypes("datetimetz"):
        spelt[name] = as_text(rows[name], delivery)
    return spelt


def changes_clocks(stamp: pd.Timestamp) -> bool:
    """Within a year, so that a receiver's set-up fails on its first day, and not on the 25-hour one."""
    return len({(stamp + timedelta(days=days)).utcoffset() for days in range(0, 366, 15)}) > 1


def _refuse_ambiguity(time_format: str, times: pd.DatetimeIndex, spelt: list[str]) -> None:
    if "%z" not in time_format.lower() and changes_clocks(times[0]):
        raise InputError(
            f"time_format: '{time_format}' would give two hours one name when the clocks go back. Add %z or %Z, "
            'or set time to "utc" or to a zone without daylight saving.'
        )
    if len(set(spelt)) < len(spelt):
        raise InputError(f"time_format: '{time_format}' gives several steps one name. Add the date, hour and minute.")


def _check_names(key: str, given: Iterable[str], known: list[str]) -> None:
    if unknown := sorted(set(given).difference(known)):
        name = unknown[0]
        hint = " Add [costs] to the settings." if name == "bid" else suggestion(name, known)
        listed = ", ".join(known[:_MOST_LISTED]) + (", ..." if len(known) > _MOST_LISTED else "")
        raise InputError(f"{key}: this forecast has no '{name}'.{hint} It has: {listed}.")


def _in_clock(rows: pd.DataFrame, delivery: Delivery, timezone: str, step: timedelta) -> pd.DataFrame:
    zone = {"utc": "UTC", "local": timezone}.get(delivery.time, delivery.time)
    if delivery.stamps == "end":
        rows = rows.assign(timestamp=rows["timestamp"] + step)
    return rows.assign(**{name: times.dt.tz_convert(zone) for name, times in rows.select_dtypes("datetimetz").items()})


def _wide(rows: pd.DataFrame, delivery: Delivery, entities: list[str]) -> Sheet:
    [value] = delivery.value or ["mean"]
    if value in ("timestamp", "entity"):
        raise InputError(f"value: a wide layout has the {value} already. Name a column such as mean or q50.")
    timestamp, *names = _renamed(["timestamp", *entities], delivery)
    table = rows.pivot(index="timestamp", columns="entity", values=value)[entities]
    return Sheet(table.set_axis(names, axis="columns").rename_axis(timestamp).reset_index(), [timestamp])


def _long(rows: pd.DataFrame, delivery: Delivery, entities: list[str]) -> Sheet:
    columns = list(dict.fromkeys(["timestamp", "entity", *delivery.value] if delivery.value else rows))
    places = pd.Index(entities).get_indexer(rows["entity"])
    table = rows[columns].assign(entity=pd.Index(_renamed(entities, delivery))[places])
    table = table.iloc[places.argsort(kind="stable")].set_axis(_renamed(columns, delivery), axis="columns")
    return Sheet(table.reset_index(drop=True), _renamed(["timestamp", "entity"], delivery))


def _renamed(names: list[str], delivery: Delivery) -> list[str]:
    renamed = pd.Index([delivery.rename.get(name, name) for name in names])
    if renamed.has_duplicates:
        raise InputError(f"two columns or entities would be named '{renamed[renamed.duplicated()][0]}'. Rename one.")
    return list(renamed)
