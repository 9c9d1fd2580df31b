"""A workspace's ledger: entering, withdrawing and listing adjustments."""

import getpass
import logging
from collections.abc import Mapping

import pandas as pd

from multiaplf import clock
from multiaplf.api.adjustments import Amount, Checker, When, described
from multiaplf.domain import Role
from multiaplf.domain.adjustment import Adjustment, Operation
from multiaplf.errors import InputError
from multiaplf.jobs.fetching import pulling
from multiaplf.jobs.workspace import Workspace
from multiaplf.store import ledger
from multiaplf.store.inputs import inventory
from multiaplf.store.results import runs

log = logging.getLogger("multiaplf")


def signed(author: str | None) -> str:
    """The name given, or else the user's login name."""
    try:
        return (author or "").strip() or getpass.getuser()
    except (KeyError, OSError):  # a container may run under a number that has no name
        return "unknown"


def add(
    workspace: Workspace,
    entity: str,
    start: When,
    end: When | None,
    amounts: Mapping[Operation, Amount],
    *,
    reason: str,
    override: bool = False,
    confirm: bool = False,
    author: str | None = None,
    as_of: When | None = None,
    in_shell: bool = False,
) -> int:
    """Returns the adjustment's id."""
    largest_loads = _largest_loads(workspace)
    checker = Checker(workspace.settings, set(largest_loads), in_shell)
    adjustment = checker.adjustment(entity, start, end, amounts, override=override)
    if not confirm:
        checker.check_size(adjustment, largest_loads)
    return _enter(workspace, adjustment, _known_at(checker, as_of), author, reason)


def transfer(
    workspace: Workspace,
    entity: str,
    onto: str,
    share: Amount,
    start: When,
    end: When | None,
    *,
    reason: str,
    author: str | None = None,
    as_of: When | None = None,
    in_shell: bool = False,
) -> int:
    """Returns the adjustment's id."""
    checker = Checker(workspace.settings, set(_largest_loads(workspace)), in_shell)
    adjustment = checker.transfer(entity, onto, share, start, end)
    return _enter(workspace, adjustment, _known_at(checker, as_of), author, reason)


def _enter(
    workspace: Workspace, adjustment: Adjustment, known_at: pd.Timestamp | None, author: str | None, reason: str
) -> int:
    if not reason.strip():
        raise InputError("The reason is empty. Say why, so that the next person on the desk knows.")
    with workspace.changing(), workspace.journal.writing() as connection:
        number = ledger.add(connection, adjustment, known_at, signed(author), reason)
    log.info("Entered adjustment %d, an %s.", number, described(adjustment, workspace.settings))
    _advise(workspace, adjustment)
    return number


def withdraw(
    workspace: Workspace,
    number: int,
    *,
    reason: str | None = None,
    author: str | None = None,
    as_of: When | None = None,
    in_shell: bool = False,
) -> None:
    known_at = _known_at(Checker(workspace.settings, (), in_shell), as_of)
    with workspace.changing(), workspace.journal.writing() as connection:
        entered = ledger.adjustments(connection)
        if number not in entered:
            raise InputError(f"There is no adjustment {number}. Take its id from `multiaplf adjust list`.")
        if entered[number]["withdrawn_at"]:
            raise InputError(f"Adjustment {number} is already withdrawn. To bring it back, add it again.")
        ledger.withdraw(connection, number, known_at, signed(author), reason)
        adjustment = ledger.as_of(connection, ledger.last_entry_id(connection), ())[number - 1]
    log.info("Withdrew adjustment %d, an %s.", number, described(adjustment, workspace.settings))
    _advise(workspace, adjustment)


def listing(workspace: Workspace) -> pd.DataFrame:
    lacking = "The warehouse is held or lags, so the errors shown are only those of the latest forecasts."
    with workspace.store.scored(lacking) as connection:
        return ledger.listing(connection)


def _largest_loads(workspace: Workspace) -> dict[str, float]:
    """Of each entity with loads. Before the first run, the sources are asked, and nothing is stored."""
    with workspace.journal.reading() as connection:
        if stored := inventory.entities(connection):
            return dict.fromkeys(stored, 0.0) | ledger.largest_loads(connection)
    settings = workspace.settings
    today = settings.main.day_of(pd.Timestamp.now("UTC"))
    largest: dict[str, float] = {}
    for pull in pulling.pull_for_backfill(workspace, today, today, again=True):
        if pull.role is not Role.LOAD:
            break  # the loads come first
        rows = pull.batch.rows
        if len(rows):
            sizes = rows["load"].abs().groupby(rows["entity"], observed=True).max().fillna(0)
            largest |= {settings.aliases.get(str(name), str(name)): size for name, size in sizes.items()}
    return largest


def _known_at(checker: Checker, as_of: When | None) -> pd.Timestamp | None:
    moment = None if as_of is None else checker.moment(as_of, "as_of")
    if moment and moment > pd.Timestamp.now("UTC") + clock.HOUR:
        raise InputError(f"{as_of} is still to come, so nothing can be known as of then. Leave it out to mean now.")
    return moment


def _advise(workspace: Workspace, adjustment: Adjustment) -> None:
    """On what has been issued or learned without the change."""
    with workspace.journal.reading() as connection:
        newest = max(runs.newest_origins(connection).values(), default=None)
    if newest is None:
        return
    origin = clock.moment(newest)
    main = workspace.settings.main
    if adjustment.end > origin and adjustment.start < clock.moment(main.reach(main.day_of(newest))):
        log.info("`multiaplf run --reissue` applies that to today's forecast.")
    if adjustment.start < origin and not adjustment.is_override:
        first = clock.local_day(clock.stamp(adjustment.start), workspace.settings.timezone)
        log.info(
            "The next run follows that. To correct what was learned too, use `multiaplf relearn --from %s`.", first
        )
