"""Adjustments as users give them, checked and put in the engine's terms."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from math import isfinite
from typing import Any

import pandas as pd

from multiaplf import clock
from multiaplf.domain.adjustment import NEVER, Adjustment, Ledger, Operation
from multiaplf.engine.issued.joint_forecast import check_entity
from multiaplf.errors import InputError
from multiaplf.settings import Settings
from multiaplf.settings.base import suggestion
from multiaplf.settings.times import as_day, as_moment

When = date | datetime | str
Amount = float | str | None

LARGEST_SCALE = 10
_LARGEST_AMOUNT = 1e30
_LARGEST_UNCONFIRMED = 5  # times the entity's largest load
LONGEST_BLIND_SPELL = timedelta(days=14)
"""For which a child's event may keep its parent from learning."""

_KEYWORDS = ("entity", "start", "end", "add", "scale", "set", "onto", "share", "override", "as_of", "reason", "author")
_SYNONYMS = {"from": "start", "to": "end"}
_DAYS_FROM_NOW = {"yesterday": -1, "today": 0, "tomorrow": 1}
_FLAGS = {"start": "--from", "end": "--to", "as_of": "--as-of"}


@dataclass(frozen=True)
class Checker:
    settings: Settings
    metered: Collection[str]  # the entities that have loads
    in_shell: bool = False  # so its messages name flags

    def adjustment(
        self, entity: str, start: When, end: When | None, amounts: Mapping[Operation, Amount], *, override: bool
    ) -> Adjustment:
        """A day counts whole. A time is where it starts or stops."""
        given = {operation: amount for operation, amount in amounts.items() if amount is not None}
        if len(given) != 1:
            raise InputError(f"Give exactly one of {', '.join(map(self._word, ('add', 'scale', 'set')))}.")
        [(operation, amount)] = given.items()
        first, last = self._edge(start, "start"), NEVER if end is None else self._edge(end, "end")
        if last <= first:
            raise InputError(
                f"{self._word('end')} {end} is not after {self._word('start')} {start}. Swap or correct them."
            )
        name = self.settings.aliases.get(str(entity), str(entity))
        adjustment = Adjustment(name, first, last, operation, self._amount(operation, amount), override)
        self.check_place(adjustment)
        return adjustment

    def transfer(self, entity: str, onto: str, share: Amount, start: When, end: When | None) -> Adjustment:
        amount = 0 if share is None else self._amount("transfer", share)
        if not 0 < amount <= 1:
            raise InputError(f"{self._word('share')}: {share} is not above 0 and up to 1. Write 0.4 for two fifths.")
        taker = self.settings.aliases.get(str(onto), str(onto))
        spell = self.adjustment(entity, start, end, {"add": 0}, override=False)
        transfer = replace(spell, operation="transfer", amount=amount, onto=taker)
        self.check_place(transfer)
        return transfer

    def check_size(self, adjustment: Adjustment, largest_loads: Mapping[str, float]) -> None:
        """Refuse what is more likely a slip than meant. A sum's largest load is taken to be its members' together."""
        name = adjustment.entity
        amount = adjustment.amount
        metered = sorted(largest_loads)
        members = [metered[row] for row in self.settings.hierarchy.sums(metered).get(name, ())]
        largest = sum(largest_loads.get(each, 0) for each in members or [name])
        if adjustment.operation == "scale":
            times = amount
            cause = f"{amount:g} times the load. Did you mean {amount / 10:g}?"
        else:
            times = abs(amount) / largest if largest else 0
            cause = f"{times:,.0f} times the largest load of '{name}', {largest:,.4g}. Is it in another unit?"
        if times > _LARGEST_UNCONFIRMED:
            confirm = "--confirm" if self.in_shell else "confirm=True"
            raise InputError(f"{self._word(adjustment.operation)}: that is {cause} If it is meant, add {confirm}.")

    def moment(self, given: When, key: str) -> pd.Timestamp:
        """A day means its start."""
        zone = self.settings.timezone
        word = self._word(key)
        if given in _DAYS_FROM_NOW:
            given = clock.local_day(pd.Timestamp.now("UTC"), zone) + timedelta(days=_DAYS_FROM_NOW[str(given)])
        try:
            return clock.local_time(as_day(given, word), 0, zone) if _is_day(given) else as_moment(given, zone, word)  # type: ignore[arg-type]
        except InputError:
            hint = suggestion(str(given), _DAYS_FROM_NOW).strip() or _spelled_out(str(given))
            hint = hint or "Write it as 2027-03-01, as 2027-03-01T14:00, or as today or tomorrow."
            raise InputError(f"{word}: '{given}' is not a usable day or time. {hint}") from None

    def _word(self, key: str) -> str:
        return _FLAGS.get(key, f"--{key}") if self.in_shell else key

    def _edge(self, given: When, key: str) -> int:
        stamp = self.moment(given, key)
        grid = self.settings.grid
        if key == "end" and _is_day(given):
            stamp = clock.local_time(clock.local_day(stamp, grid.timezone) + timedelta(days=1), 0, grid.timezone)
        start = grid.floor_stamp(stamp)
        if start != stamp:
            raise InputError(
                f"{self._word(key)}: no {grid.noun} starts at {given}. "
                f"Did you mean {start.tz_convert(grid.timezone):%Y-%m-%dT%H:%M}?"
            )
        return clock.moment(stamp)

    def _amount(self, operation: Operation, given: float | str) -> float:
        word = self._word("share" if operation == "transfer" else operation)
        try:
            amount = float(given)
        except (TypeError, ValueError):
            amount = float("nan")
        if not isfinite(amount) or abs(amount) > _LARGEST_AMOUNT:
            raise InputError(f"{word}: '{given}' is not a usable number. {self._as_number(operation, str(given))}")
        if operation == "scale" and not 0 < amount <= LARGEST_SCALE:
            hint = self._as_factor(amount)
            raise InputError(f"{word}: {given} is not a factor above 0 and up to {LARGEST_SCALE}. {hint}")
        return amount

    def _as_factor(self, percent: float) -> str:
        if percent == 0:
            return f"For no load at all, use {self._word('set')} 0."
        if percent <= -100:
            return "Write 0.8 for a fifth less."
        factor = percent / 100 + 1 if percent < 0 else percent / 100
        return f"Did you mean {factor:g}?"

    def _as_number(self, operation: Operation, text: str) -> str:
        mended = re.sub(r"(?<=\d)[oO]+", lambda letters: "0" * len(letters[0]), text.replace("−", "-"))
        ungrouped = re.sub(r",(?=\d{3}\b)", "", mended)
        found = re.search(r"[-+]?\d+(\.\d+)?", ungrouped.replace(",", "."))
        if not found:
            return "Write it in digits, as 200 or 0.8."
        number = found[0]
        if "%" not in text:
            return f"Did you mean {number}? Give it in the loads' own unit, without the unit's name."
        share = float(number) / 100
        if operation == "transfer":
            return f"Did you mean {share:g}?"
        is_change = operation == "add" or number[0] in "+-"
        return f"Did you mean {self._word('scale')} {1 + share if is_change else share:g}?"

    def check_place(self, adjustment: Adjustment) -> None:
        name = adjustment.entity
        hierarchy = self.settings.hierarchy
        named = set(self.settings.entities)
        # One that the settings name may have loads still to come.
        entities = sorted({*self.metered, *(named - hierarchy.sums_over(named))})
        sums = hierarchy.sums(entities)
        check_entity(name, [*entities, *sums])
        if adjustment.is_override:
            return
        if name in sums:
            raise InputError(
                f"'{name}' is a sum, and has no meter to take an event off. Name one of its entities, such as "
                f"'{entities[sums[name][0]]}', or use {self._word('override')} to change only what is published."
            )
        is_long = adjustment.end - adjustment.start > LONGEST_BLIND_SPELL.total_seconds() * 1e6
        if adjustment.onto:
            self._check_transfer(adjustment, adjustment.onto, is_long=is_long)
            return
        parent = next((above for above in hierarchy.ancestors(name) if above in self.metered), None)
        if parent and is_long and adjustment.operation != "add":
            raise InputError(
                f"'{parent}' can't learn while '{name}' is scaled or set, so such an event may last "
                f"{LONGEST_BLIND_SPELL.days} days at most. End it sooner, or use {self._word('add')}."
            )

    def _check_transfer(self, transfer: Adjustment, taker: str, *, is_long: bool) -> None:
        giver = transfer.entity
        ancestors = self.settings.hierarchy.ancestors
        self.check_place(replace(transfer, entity=taker, operation="add", onto=None))
        if giver in (taker, *ancestors(taker)) or taker in ancestors(giver):
            raise InputError(f"'{giver}' and '{taker}' measure the same load. Name two entities that lie side by side.")
        if transfer.amount == 1 and is_long:
            raise InputError(
                f"With all of its load moved, '{giver}' shows nothing to learn from, so that may last "
                f"{LONGEST_BLIND_SPELL.days} days at most. If it is for good, end it after a few days, by when "
                f"'{taker}' has shown its new load, and set `active_until` for '{giver}'."
            )


def _is_day(given: When) -> bool:
    return len(given) <= len("2027-03-01") if isinstance(given, str) else not isinstance(given, datetime)


def _spelled_out(text: str) -> str | None:
    """What a date in another style may mean."""
    try:
        is_year_first = text[:4].isdigit()
        readings = {
            pd.to_datetime(text, format="mixed", dayfirst=day_first and not is_year_first)
            for day_first in (False, True)
        }
    except (ValueError, OverflowError):
        return None
    style = "%Y-%m-%dT%H:%M" if ":" in text else "%Y-%m-%d"
    plausible = sorted(format(reading, style) for reading in readings if 1900 <= reading.year < 2200)
    return f"Did you mean {' or '.join(plausible)}?" if plausible else None


def ledger_of(given: pd.DataFrame | Iterable[Mapping[str, Any]], checker: Checker) -> Ledger:
    """From rows of keywords. One without `as_of` is known from the beginning."""
    rows = given.to_dict("records") if isinstance(given, pd.DataFrame) else given
    ledger = []
    for number, row in enumerate([rows] if isinstance(rows, Mapping) else rows, start=1):
        try:
            ledger.append(_from_keywords(row, checker))
        except InputError as error:
            raise InputError(f"adjustments, row {number}: {error}") from None
    return ledger


def _from_keywords(row: Mapping[str, Any], checker: Checker) -> Adjustment:
    if not isinstance(row, Mapping):
        raise InputError(f"this is a {type(row).__name__}. Give a DataFrame, or a list of dicts.")
    given = {_SYNONYMS.get(key, key): value for key, value in row.items() if not pd.isna(value)}
    for key in given:
        if key not in _KEYWORDS:
            hint = suggestion(key, _KEYWORDS) or f" The keys are: {', '.join(_KEYWORDS)}"
            raise InputError(f"unknown key '{key}'.{hint}")
    for key in ("entity", "start"):
        if key not in given:
            raise InputError(f"{key} is required. Add it.")
    amounts: dict[Operation, Amount] = {"add": given.get("add"), "scale": given.get("scale"), "set": given.get("set")}
    entity = str(given["entity"])
    start = given["start"]
    end = given.get("end")
    if given.keys().isdisjoint(["onto", "share"]):
        adjustment = checker.adjustment(entity, start, end, amounts, override=bool(given.get("override")))
    elif "onto" in given and given.keys().isdisjoint(amounts) and not given.get("override"):
        adjustment = checker.transfer(entity, given["onto"], given.get("share"), start, end)
    else:
        raise InputError("a transfer has onto and share, and no add, scale, set or override.")
    if "as_of" not in given:
        return adjustment
    return replace(adjustment, known=clock.moment(checker.moment(given["as_of"], "as_of")))


def described(adjustment: Adjustment, settings: Settings) -> str:
    """Such as: event on AE: add 200 MW from 2027-03-01 00:00 EST until withdrawn."""

    def local(moment: int) -> str:
        return clock.local_text(clock.stamp(moment), settings.timezone)

    unit = settings.entity(adjustment.entity).unit or ""
    forms = {
        "add": "add {0:g} {1}",
        "scale": "scale by {0:g}",
        "set": "set to {0:g} {1}",
        "transfer": "move {0:.0%} onto {2}",
    }
    what = forms[adjustment.operation].format(adjustment.amount, unit, adjustment.onto).rstrip()
    until = "withdrawn" if adjustment.end == NEVER else local(adjustment.end)
    kind = "override" if adjustment.is_override else "event"
    return f"{kind} on {adjustment.entity}: {what} from {local(adjustment.start)} until {until}"
