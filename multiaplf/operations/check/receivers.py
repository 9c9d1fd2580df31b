"""Trying each delivery's destination, and each address for alerts."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from multiaplf import clock
from multiaplf.deliveries import files
from multiaplf.deliveries.layout import lay_out
from multiaplf.domain import MAIN
from multiaplf.engine.issued.tables import DESK_COLUMNS, quantile_column
from multiaplf.jobs.sending import delivering
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.check.line import Line
from multiaplf.operations.telling import sample_alert
from multiaplf.operations.telling.webhooks import NOTIFY_VARIABLE, WEBHOOK_VARIABLE, Webhooks
from multiaplf.settings import Settings
from multiaplf.settings.deliveries import Delivery, FileDelivery
from multiaplf.sources.services import timing

_OCCASIONAL_COLUMNS = {"model_mean", *DESK_COLUMNS} - {"bid", "short_cost", "long_cost"}


def delivery(workspace: Workspace, config: Delivery, entities: list[str], now: pd.Timestamp) -> Line:
    settings = workspace.settings
    deadline = timing.monotonic() + settings.operations.delivery_seconds
    try:
        forecast = specimen(settings, config, entities, now)
        sheet = lay_out(forecast, config, settings.timezone, settings.grid.step)
        if isinstance(config, FileDelivery):
            destination = config.destination(clock.local_day(now, settings.timezone), 1, MAIN)
            delivering.refuse_taken_path(workspace, config, destination)
            attempt = partial(files.try_out, sheet.rows, config, destination, workspace.folder)
        else:
            from multiaplf.deliveries import database  # SQLAlchemy is slow to load

            attempt = partial(database.try_out, sheet, config, workspace.folder, deadline)
        return Line("ok", "delivery", f"{config.name}: {timing.before(deadline, attempt)}")
    except Exception as error:  # each driver has errors of its own
        return Line("FAILED", "delivery", f"{config.name}: {delivering.told(error)}")


def specimen(settings: Settings, config: Delivery, entities: list[str], now: pd.Timestamp) -> pd.DataFrame:
    """A day of zeros with a forecast's columns and names, to lay out as the receiver wants. It is never sent."""
    origin = settings.main.origin(settings.main.day_of(now))
    numbers = ["mean", "std", *map(quantile_column, settings.quantiles)]
    if settings.costs:
        numbers.append("bid")
    numbers += _OCCASIONAL_COLUMNS.intersection([*config.value, *config.rename])
    columns = dict.fromkeys(numbers, 0.0) | dict.fromkeys(["model", "quality", "weather", "kind", "cycle"], "")
    columns |= dict.fromkeys(["lead", "version", "run_id"], 1) | {"origin": origin}
    # Without loads, the delivery's own names have to be trusted.
    names = entities or sorted(
        {*config.entities, *config.rename, settings.total_name} - {*columns, "timestamp", "entity"}
    )
    stamps = pd.date_range(origin, periods=clock.HOURS_PER_DAY * settings.grid.per_hour, freq=settings.grid.step)
    keys = [stamps, list(dict.fromkeys([*names, *settings.hierarchy.sums(entities)]))]
    return pd.MultiIndex.from_product(keys, names=["timestamp", "entity"]).to_frame(index=False).assign(**columns)


def alerts(workspace: Workspace) -> Iterator[Line]:
    """Only a message proves that one arrives. A heartbeat would tell its monitor that a forecast was issued."""
    calls = Webhooks()
    calls.alert(workspace.folder, clock.local_day(timing.now(), workspace.settings.timezone), [sample_alert.ALERT])
    sent = calls.troubles()
    calls.find_heartbeat()
    for troubles, proof in ((sent, "took a test alert"), (calls.troubles(), "answers; no heartbeat was sent")):
        for receiver, trouble in troubles.items():
            if trouble:
                yield Line("FAILED", "alerts", f"Calling {receiver} failed ({trouble}). Check it, and the network.")
            else:
                yield Line("ok", "alerts", f"{receiver[0].upper()}{receiver[1:]} {proof}.")
    if not sent:
        remedy = f"Set {NOTIFY_VARIABLE} or {WEBHOOK_VARIABLE}."
        yield Line("warning", "alerts", f"Only Prefect's automations would hear of a failed run. {remedy}")
