"""Running a workspace's schedule until told to stop."""

import asyncio
import logging
import os
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, redirect_stdout, suppress
from datetime import UTC, datetime
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

from multiaplf.deployments.schedule import FLOW, UNSCHEDULED_FLOWS, daily_schedule
from multiaplf.errors import InputError, MultiaplfError
from multiaplf.flows import console
from multiaplf.flows.local_server import LOOPBACK, LocalServer, ServerError, free_port, kept_password
from multiaplf.flows.server import Address, announced, health_check, named_url, reporting_to, shown
from multiaplf.jobs.folding.runner import Runner as PlainRunner
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import daily_run
from multiaplf.store.databases.locks import lock_if_free

if TYPE_CHECKING:
    from prefect.runner import Runner

_POLL_SECONDS = 5

log = logging.getLogger("multiaplf")


def serve(workspace: Workspace, host: str | None, port: int | None) -> None:
    """Against the user's server while it answers, else against one of our own."""
    console.quieten()
    _on_stop_signals(_leave)
    if named_url() and (host or port is not None):
        raise InputError("PREFECT_API_URL names a server, so --host and --port have no use. Drop them, or unset it.")
    host = host or LOOPBACK
    _password()  # a slip is told at once
    with lock_if_free(workspace.folder, "serve") as is_free:
        if not is_free:
            raise InputError(f"{workspace.folder} is already being served. Stop that `multiaplf serve` first.")
        # Prefect's runner prints its retries, with tracebacks.
        with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
            while not _serve_until_lost(workspace, host, port):
                log.warning("The Prefect server is busy or gone. Starting again.")
                time.sleep(_POLL_SECONDS)
    log.info("Stopped. No forecast is made until `multiaplf serve` runs again.")


def _on_stop_signals(handler: Callable[[int, FrameType | None], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def _leave(_number: int, _frame: FrameType | None) -> None:
    raise SystemExit(0)


def _password() -> tuple[str, str]:
    """Whoever reaches a Prefect server can run code through it, even on loopback. With where the user finds it."""
    from prefect.settings import get_current_settings

    secret = get_current_settings().server.api.auth_string
    given = secret.get_secret_value() if secret else ""
    if not given:
        return kept_password().read_text(encoding="utf-8").strip(), f"the line in {kept_password()}"
    if not given.partition(":")[2]:
        raise InputError("PREFECT_SERVER_API_AUTH_STRING has no password. Set it to USER:PASSWORD, or unset it.")
    return given, "what PREFECT_SERVER_API_AUTH_STRING holds"


def _serve_until_lost(workspace: Workspace, host: str, port: int | None) -> bool:
    """True if told to stop."""
    url = named_url()
    server = None
    sign_in = ""
    if url and (fault := health_check(url)):
        log.warning("%s Until `multiaplf serve` is restarted, runs are recorded on this machine instead.", fault)
        url = None
    with ExitStack() as stack:
        if not url:
            log.info("Starting a Prefect server. That takes a few seconds.")
            password, place = _password()
            server = stack.enter_context(LocalServer.lasting(host, free_port(host, port), password))
            _wait_or_issue_unrecorded(server, workspace)
            url = server.url
            sign_in = f"\nTo sign in, paste {place}"
            stack.enter_context(announced(Address(url, password)))
        stack.enter_context(reporting_to(url, server.password if server else None))
        runners = _register(workspace, url, sign_in)
        return runners is not None and asyncio.run(_poll(runners, server))


def _wait_or_issue_unrecorded(server: LocalServer, workspace: Workspace) -> None:
    """Under a supervisor that keeps restarting `serve`, forecasts then arrive even while Prefect can't run."""
    try:
        server.wait()
    except ServerError:
        log.warning("There is no Prefect server, so the forecast that is due is issued unrecorded.")
        with suppress(MultiaplfError):  # the job has alerted, and its status says why
            daily_run.run(workspace.folder, datetime.now(UTC), PlainRunner())
        raise


def _register(workspace: Workspace, url: str, sign_in: str) -> "list[Runner] | None":
    """None if the server is busy or gone, so that trying again may help."""
    import httpx
    from prefect import get_client
    from prefect.deployments.runner import DeploymentApplyError, EntrypointType, RunnerDeployment
    from prefect.runner import Runner
    from prefect.schedules import Cron
    from prefect.settings import get_current_settings
    from prefect.utilities.importtools import from_qualified_name

    schedule = daily_schedule(workspace.folder, workspace.settings)

    def deployment(flow: str, crons: Sequence[str] = ()) -> RunnerDeployment:
        function = from_qualified_name(flow)
        return RunnerDeployment.from_flow(
            function,
            schedule.name,
            schedules=[Cron(cron, timezone=schedule.timezone) for cron in crons],
            parameters={"workspace": str(workspace.folder)},
            description=f"{function.description} Days and times are those of {schedule.timezone}.",
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    # Each takes one run at a time. The daily run has its own, so that no backfill holds it up.
    daily, by_hand = (Runner(schedule.name, query_seconds=_POLL_SECONDS, limit=1) for _ in range(2))
    try:
        deployment_id = daily.add_deployment(deployment(FLOW, schedule.crons))
        for flow in UNSCHEDULED_FLOWS:
            by_hand.add_deployment(deployment(flow))
        with get_client(sync_client=True) as client:
            # The latest origin may have passed while nothing was serving. If it is issued, this changes nothing.
            client.create_flow_run_from_deployment(deployment_id)  # type: ignore[arg-type]
    except (DeploymentApplyError, httpx.HTTPError) as error:
        cause = error.__cause__ if isinstance(error, DeploymentApplyError) else error
        if isinstance(cause, httpx.HTTPStatusError) and cause.response.is_client_error:
            raise ServerError(
                f"The Prefect server at {shown(url)} refuses the schedule with status {cause.response.status_code}. "
                "Check that your key may create deployments, and that the server's version matches the client's."
            ) from None
        if not isinstance(cause, httpx.HTTPError):
            raise
        return None
    log.info(
        "Serving %s as '%s', daily at %s, %s time. Ctrl-C stops it.\nThe Prefect UI is at %s%s",
        workspace.folder,
        schedule.name,
        ", ".join(sorted(f"{cycle.at:%H:%M}" for cycle in workspace.settings.cycles)),
        schedule.timezone,
        shown(get_current_settings().ui_url or url.removesuffix("/api")),
        sign_in,
    )
    return [daily, by_hand]


async def _poll(runners: list["Runner"], server: LocalServer | None) -> bool:
    """True if told to stop, False if the server was lost."""
    _on_stop_signals(runners[0].handle_sigterm)
    polls = [asyncio.create_task(runner.start()) for runner in runners]
    stopping = False
    try:
        while running := [poll for poll in polls if not poll.done()]:
            _, left = await asyncio.wait(running, timeout=1, return_when=asyncio.FIRST_COMPLETED)
            # A signal reaches only one of them.
            stopping = stopping or any(runner.stopping for runner in runners)
            if stopping:
                for runner in runners:
                    if runner.started and not runner.stopping:
                        await runner.astop()
            is_server_gone = server and not server.alive
            has_runner_failed = len(left) < len(polls) and not stopping
            if is_server_gone or has_runner_failed:
                for runner, poll in zip(runners, polls, strict=True):
                    runner.pause_on_shutdown = False  # nobody is there to tell, or the schedule is about to go on
                    poll.cancel()
                await asyncio.wait(polls)
    finally:
        _on_stop_signals(_leave)
    for poll in polls:
        if not poll.cancelled() and (error := poll.exception()) and not stopping:
            log.warning("Prefect's runner stopped: %s", error)
    return stopping
