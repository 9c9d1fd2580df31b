"""NEM12, the format of Australian interval meters."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any

import pandas as pd

from multiaplf.sources.files.reading import Reading, listed
from multiaplf.sources.files.sheet import Sheet, frame_sheet

_MARKET_TIME = "Australia/Brisbane"  # in every state, all year
_KWH = {"wh": 0.001, "kwh": 1, "mwh": 1000}
_NO_READING = "N"  # a quality flag; the value beside it is 0


def is_nem12(text: bytes) -> bool:
    return bool(re.match(rb'\s*("?100"?, ?"?NEM12|200,\w{10},.*\r?\n300,\d{8},)', text[:500]))


def nem12_sheet(text: bytes, reading: Reading) -> Sheet:
    """The energy that each connection point (NMI) draws: its E channels, added up."""
    points = _connection_points(text, reading)
    readings = [
        (nmi, channel, each.t_start, None if each.quality_method == _NO_READING else each.read_value, each.uom.lower())
        for nmi, channels in points.items()
        for channel, intervals in channels.items()
        if channel.startswith("E")
        for each in intervals
    ]
    rows = pd.DataFrame(readings, columns=["entity", "channel", "start", "value", "unit"])
    rows = rows[rows["unit"].isin(_KWH)].drop_duplicates(["entity", "channel", "start"], keep="last")
    if rows.empty:
        raise reading.error("this NEM12 file has no channel of energy drawn, such as E1. Ask for the consumption data.")
    others = sorted({channel for channels in points.values() for channel in channels} - set(rows["channel"]))
    reading.note(f"it is NEM12, and the load is the sum of the channels {listed(rows['channel'].unique())}.")
    if others:
        reading.note(f"left out the channels {listed(others)}, which measure export or reactive energy.")
    energy = (rows["value"].astype(float) * rows["unit"].map(_KWH)).groupby([rows["entity"], rows["start"]])
    frame = energy.sum(skipna=False).rename("kWh").reset_index()
    return frame_sheet(frame.assign(start=frame["start"].dt.tz_localize(_MARKET_TIME)), reading)


def _connection_points(text: bytes, reading: Reading) -> dict[str, dict[str, list[Any]]]:
    """The readings by NMI and channel."""
    from nemreader import NEMFile

    lines = [re.sub(r"\s*,\s*", ",", line) if line.strip(", \t") else "" for line in text.decode().strip().splitlines()]
    with _complaints() as complaints:
        try:
            points = NEMFile(reading.name).parse_nem_file(lines).readings
        except (ValueError, AttributeError, IndexError, ZeroDivisionError) as error:
            raise reading.error(f"it is not valid NEM12 ({error}). Download it again.") from None
    for complaint in (record.getMessage() for record in complaints):
        if not re.search("header|multiple", complaint):  # retailers drop the first record, and join files
            reading.unsure.append(reading.name)
            cause = f"this NEM12 file is damaged or cut off: {complaint.rstrip('.')}."
            reading.doubt(reading.error(f"{cause} Download it again."))
    return points


@contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """nemreader skips a faulty record, and tells only its log."""
    log = logging.getLogger("nemreader")
    handler = BufferingHandler(capacity=10**9)
    handler.setLevel(logging.WARNING)
    log.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        log.removeHandler(handler)
