"""Time as sources spend it: a deadline that holds, retries with backoff, and rate limits."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from threading import Lock, Thread
from time import monotonic, sleep
from typing import TypeVar

import pandas as pd
from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from multiaplf.errors import SourceError

Result = TypeVar("Result")

ATTEMPTS = 4
LONGEST_WAIT_SECONDS = 660  # outlasts ENTSO-E's ten-minute ban
THREAD_NAME = "multiaplf-source"


class TransientError(SourceError):
    """A fault that another attempt may not meet. `wait` is the least number of seconds to leave before one."""

    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait


class OutOfTimeError(SourceError):
    def __init__(self) -> None:
        super().__init__("the time for pulling ran out. If the source is often slow, raise operations.pull_seconds.")


def now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def seconds_left(deadline: float | None) -> float:
    return math.inf if deadline is None else deadline - monotonic()


def before(deadline: float | None, work: Callable[[], Result]) -> Result:
    """What `work` returns, if it does so in time.

    Socket timeouts cover neither a name look-up, a slow drip nor a user's code, so the work runs in a thread that can
    be left behind.
    """
    if deadline is not None and seconds_left(deadline) <= 0:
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


def retried(attempt: Callable[[], Result], deadline: float | None) -> Result:
    """Repeat `attempt` after each TransientError, unless the wait would pass the deadline."""

    def pause(state: RetryCallState) -> float:
        asked = getattr(state.outcome and state.outcome.exception(), "wait", 0)
        return max(asked, wait_exponential()(state))

    def too_long(state: RetryCallState) -> bool:
        return state.upcoming_sleep > min(seconds_left(deadline), LONGEST_WAIT_SECONDS)

    retrying = Retrying(
        retry=retry_if_exception_type(TransientError),
        wait=pause,
        stop=lambda state: stop_after_attempt(ATTEMPTS)(state) or too_long(state),
        sleep=sleep,
        reraise=True,
    )
    try:
        return retrying(attempt)
    except TransientError as error:
        tries = retrying.statistics["attempt_number"]
        raise SourceError(f"{error} ({tries} {'try' if tries == 1 else 'tries'}). Try again later.") from None


class RateLimit:
    """At most `calls` in any `seconds`, over all the pulls of this process."""

    def __init__(self, calls: float, seconds: float) -> None:
        self._calls, self._seconds = calls, seconds
        self._spent: deque[tuple[float, float]] = deque()
        self._lock = Lock()

    def take(self, cost: float, deadline: float | None) -> None:
        with self._lock:
            while self._spent and sum(spent for _, spent in self._spent) + cost > self._calls:
                pause = self._spent[0][0] + self._seconds - monotonic()
                if pause > seconds_left(deadline):
                    raise OutOfTimeError
                if pause > 0:
                    sleep(pause)
                self._spent.popleft()
            self._spent.append((monotonic(), cost))
