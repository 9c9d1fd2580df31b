"""Going back to an earlier state."""

from datetime import date

from multiaplf import clock
from multiaplf.domain import MAIN
from multiaplf.errors import InputError
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.state import snapshots
from multiaplf.store.state.snapshots import Snapshot

_MOST_DAYS_LISTED = 12


def rollback(workspace: Workspace, to: date | None = None) -> str:
    """Make live the latest sound snapshot up to `to`, by default the one before the live one. Says what follows."""

    def day(snapshot: Snapshot) -> date:
        return clock.local_day(snapshot.origin, workspace.settings.timezone)

    with workspace.changing():
        with workspace.journal.writing() as connection:
            kept = snapshots.kept(connection, MAIN)
            if not kept:
                raise InputError(f"{workspace.folder} has no state yet, so there is nothing to roll back.")
            current = day(kept[0])
            if to and to >= current:
                raise InputError(f"The live state is that of {current}. Give --to an earlier day than that.")
            to = to or current - clock.DAY
            early = (snapshot for snapshot in kept if day(snapshot) <= to)
            target = next((snapshot for snapshot in early if snapshot.is_sound(workspace.state_folder)), None)
            if target is None:
                days = sorted({str(day(snapshot)) for snapshot in kept})[:_MOST_DAYS_LISTED]
                raise InputError(
                    f"No sound snapshot of {to} or earlier is kept; the earliest are of {', '.join(days)}. "
                    "Choose one of those, or use `multiaplf relearn --from DAY`."
                )
            updates = [each for each in snapshots.kept(connection) if each.cycle != MAIN and day(each) > day(target)]
            later = kept[: kept.index(target)] + updates
            snapshots.drop(connection, later, "rolled back")
        workspace.sweep()
    return (
        f"Rolled the state back from {current} to {day(target)}, and deleted {len(later)} later snapshot(s). "
        "Issued forecasts, exports and stored data stay as they are.\n"
        f"The next run learns the days after {day(target)} again, from the data as it was known on each day, and "
        "then forecasts. `multiaplf run --reissue` does that now, as a new version of the latest forecast. "
        "To learn from corrected data instead, use `multiaplf relearn --from DAY`."
    )
