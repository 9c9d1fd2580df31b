"""Time as sources spend it: a deadline that holds, retries with backoff, and rate limits."""

import logging
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from threading import Lock, Thread
from time import monotonic, sleep
from typing import TypeVar

import pandas as pd
from tenacity import RetryCallState, Retrying, retry_if_exception_type, wait_exponential

from multiaplf.errors import SourceError
from multiaplf.settings import Settings

Result = TypeVar("Result")

ATTEMPTS = 4
LONGEST_BACKOFF_SECONDS = 15
LONGEST_WAIT_SECONDS = 660  # outlasts ENTSO-E's ten-minute ban
LONGEST_PACING_SECONDS = 3600
THREAD_NAME = "multiaplf-source"

log = logging.getLogger("multiaplf")


class TransientError(SourceError):
    """A fault that another attempt may not meet. `wait` is the least number of seconds to leave before one."""

    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait


class UnavailableError(TransientError):
    """Several attempts have met such a fault."""


class ExhaustedError(SourceError):
    """No further request of this pull can succeed."""


class OutOfTimeError(ExhaustedError):
    def __init__(self) -> None:
        super().__init__("the time for pulling ran out. If the source is often slow, raise operations.pull_seconds.")


def now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def arrival(origin: pd.Timestamp | None, settings: Settings) -> pd.Timestamp:
    """When what is fetched now counts as known: at the origin for a run that is not overdue, and otherwise now."""
    moment = now().floor("s")
    grace = pd.Timedelta(minutes=settings.operations.grace_minutes)
    return origin if origin is not None and origin <= moment <= origin + grace else moment


def pause(seconds: float, deadline: float | None) -> bool:
    """Wait so long, unless that would pass the deadline."""
    if seconds >= seconds_left(deadline):
        return False
    sleep(seconds)
    return True


def seconds_left(deadline: float | None) -> float:
    return math.inf if deadline is None else deadline - monotonic()


def before(deadline: float | None, work: Callable[[], Result]) -> Result:
    """What `work` returns, if it does so in time.

    Socket timeouts cover neither a name look-up, a slow drip nor a user's code, so the work runs in a thread that can
    be left behind.
    """
    if seconds_left(deadline) <= 0:
        raise OutOfTimeError
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=copy_context().run, args=(run,), name=THREAD_NAME, daemon=True).start()
    if not wait([outcome], timeout=None if deadline is None else seconds_left(deadline)).done:
        raise OutOfTimeError
    return outcome.result()


def retried(attempt: Callable[[], Result], deadline: float | None, *, is_only: bool = False) -> Result:
    """Repeat `attempt` after each TransientError, unless the wait would pass the deadline.

    A few times, since other requests are waiting; but a pull's only request may use all the time that it has.
    """
    attempts = math.inf if is_only and deadline is not None else ATTEMPTS

    def backoff(state: RetryCallState) -> float:
        asked = getattr(state.outcome and state.outcome.exception(), "wait", 0)
        return max(asked, wait_exponential(max=LONGEST_BACKOFF_SECONDS)(state))

    def gives_up(state: RetryCallState) -> bool:
        longest_wait = min(seconds_left(deadline), LONGEST_WAIT_SECONDS)
        return state.attempt_number >= attempts or state.upcoming_sleep > longest_wait

    retrying = Retrying(
        retry=retry_if_exception_type(TransientError),
        wait=backoff,
        stop=gives_up,
        sleep=sleep,
        reraise=True,
    )
    try:
        return retrying(attempt)
    except TransientError as error:
        tries = retrying.statistics["attempt_number"]
        message = f"{error} ({tries} {'try' if tries == 1 else 'tries'}). Try again later."
        raise UnavailableError(message, error.wait) from None


class RateLimit:
    """At most `calls` in any `seconds`, over all the pulls of this process; and likewise for each `wider` limit.

    A service that is asked more often refuses for `ban` seconds.
    """

    def __init__(self, calls: float, seconds: float, wider: "RateLimit | None" = None, *, ban: float = 90) -> None:
        self._calls = calls
        self._seconds = seconds
        self._wider = wider
        self.ban = ban
        self._spent: deque[tuple[float, float]] = deque()  # when each call was made, and its cost
        self._lock = Lock()

    def take(self, cost: float, deadline: float | None) -> None:
        if self._wider:
            self._wider.take(cost, deadline)
        with self._lock:
            while self._spent and sum(spent for _, spent in self._spent) + cost > self._calls:
                oldest, _ = self._spent[0]
                self._wait(oldest + self._seconds - monotonic(), deadline)
                self._spent.popleft()
            self._spent.append((monotonic(), cost))

    def _wait(self, seconds: float, deadline: float | None) -> None:
        if seconds > LONGEST_PACING_SECONDS:
            raise ExhaustedError("the service's calls for the day are used up. Run the backfill again tomorrow.")
        if LONGEST_WAIT_SECONDS < seconds < seconds_left(deadline):
            log.info("Waiting %d minutes, to keep within the service's limit.", seconds // 60)
        if seconds > 0 and not pause(seconds, deadline):
            raise OutOfTimeError
