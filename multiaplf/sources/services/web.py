"""HTTP for every connector: timeouts, retries, a size limit, and no URL in any log or error."""

import json
import logging
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cache
from http import HTTPStatus
from time import monotonic
from typing import Any, TypeVar

import httpx
import pandas as pd

from multiaplf.errors import SourceError
from multiaplf.sources.services import timing
from multiaplf.sources.services.secrets import redacted
from multiaplf.sources.services.timing import RateLimit, TransientError

Parsed = TypeVar("Parsed")

USER_AGENT = "multiaplf (electricity-load forecasts)"
SILENCE_SECONDS = 60
REPLY_SECONDS = 600
RATE_LIMITED_SECONDS = 30  # when a 429 names no wait; three of these outlast a limit counted by the minute
LONG_QUOTA = re.compile(rb"(hourly|daily|monthly) api request limit", re.IGNORECASE)
MAX_REPLY_BYTES = 1024**3
QUOTED_CHARACTERS = 200

clock_errors: deque[pd.Timedelta] = deque(maxlen=100)
"""How far this machine's clock was ahead of the servers', at the latest replies."""

_tls = cache(httpx.create_ssl_context)  # loading the certificates is slower than most requests

# These log each URL and header, keys included. Other code's requests are still logged.
for _logger in ("httpx", "httpcore.http11", "httpcore.proxy"):
    logging.getLogger(_logger).addFilter(lambda record: record.threadName != timing.THREAD_NAME)


class ForbiddenError(SourceError):
    """The service knows the caller, and doesn't allow this."""


@dataclass(frozen=True, repr=False)
class Reply:
    status: int
    content: bytes
    is_secret: bool = False  # a server may echo the request, in more spellings than can be struck out
    modified: pd.Timestamp | None = None  # when the file was written

    def page(self, remedy: str) -> str:
        """Like `accepted`, where a web page is expected."""
        self._refuse_failure(remedy)
        return self.content.decode(errors="replace")

    def accepted(self, remedy: str) -> bytes:
        """The content of a success; otherwise a SourceError with the server's reason and the remedy."""
        self._refuse_failure(remedy)
        if re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body)\b", self.content[:1000], re.IGNORECASE):
            raise TransientError(f"a web page came in place of data: {self}")
        return self.content

    def json(self, remedy: str) -> Any:
        return json.loads(self.accepted(remedy))

    def _refuse_failure(self, remedy: str) -> None:
        if self.status != HTTPStatus.OK:
            kind = ForbiddenError if self.status == HTTPStatus.FORBIDDEN else SourceError
            raise kind(f"refused with {self}. {remedy}")

    def __str__(self) -> str:
        if self.is_secret:
            return f"HTTP {self.status}"
        # Keys are struck out before the cut, which could leave half of one.
        text = redacted(self.content[:100_000].decode(errors="replace"))
        words = " ".join(re.sub(r"<[^<>]*>", " ", text).split())[:QUOTED_CHARACTERS]
        return f"HTTP {self.status} {words!r}" if words else f"HTTP {self.status}"


@dataclass(repr=False)
class Web:
    _client: httpx.Client
    _deadline: float | None
    _limit: RateLimit | None
    _site: str
    _is_secret: bool

    def get(
        self, address: str, parse: Callable[[Reply], Parsed], query: dict[str, Any] | None = None, cost: float = 1
    ) -> Parsed:
        """The parsed reply. One that `parse` can't make sense of counts as damaged, and is asked for again."""

        def attempt() -> Parsed:
            if self._limit:
                self._limit.take(cost, self._deadline)
            reply = timing.before(self._deadline, lambda: self._download(self._site + address, query))
            with parsing():
                return parse(reply)

        return timing.retried(attempt, self._deadline)

    def _download(self, url: str, query: dict[str, Any] | None) -> Reply:
        give_up = monotonic() + min(REPLY_SECONDS, timing.seconds_left(self._deadline))
        content = bytearray()
        try:
            with self._client.stream("GET", url, params=query) as response:
                for chunk in response.iter_bytes():
                    content += chunk
                    if len(content) > MAX_REPLY_BYTES:
                        raise SourceError(f"the reply is over {MAX_REPLY_BYTES:,} bytes. Serve smaller files.")
                    if monotonic() > give_up:
                        raise TransientError("the reply came too slowly")
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects, UnicodeError) as error:
            raise SourceError(f"the address leads nowhere ({type(error).__name__}). Check it.") from None
        except httpx.HTTPError as error:
            cause = type(error).__name__ + ("" if self._is_secret else f": {error}")
            raise TransientError(f"no whole reply ({cause})") from None
        if sent := _http_date(response.headers.get("Date", "")):
            clock_errors.append(timing.now() - sent)
        modified = _http_date(response.headers.get("Last-Modified", ""))
        reply = Reply(response.status_code, bytes(content), self._is_secret, modified)
        self._raise_if_busy(reply, _retry_after(response.headers.get("Retry-After", "")))
        return reply

    def _raise_if_busy(self, reply: Reply, asked_wait: float | None) -> None:
        """Over its rate limit, or failing: either may pass."""
        if reply.status == HTTPStatus.TOO_MANY_REQUESTS:
            if LONG_QUOTA.search(reply.content):
                raise timing.ExhaustedError(f"over the rate limit: {reply}. What came is kept; go on after that time.")
            usual_wait = self._limit.ban / (timing.ATTEMPTS - 1) if self._limit else RATE_LIMITED_SECONDS
            raise TransientError(f"over the rate limit: {reply}", usual_wait if asked_wait is None else asked_wait)
        if httpx.codes.is_server_error(reply.status) or reply.status == HTTPStatus.REQUEST_TIMEOUT:
            raise TransientError(f"the server failed: {reply}", asked_wait or 0)


@contextmanager
def parsing() -> Iterator[None]:
    """An ordinary error in here is blamed on the reply."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        cause = redacted(f"{type(error).__name__}: {error}")[:QUOTED_CHARACTERS]
        raise TransientError(f"the reply is cut off or not as documented ({cause})") from None


@contextmanager
def connect(
    deadline: float | None,
    limit: RateLimit | None = None,
    key: str | None = None,
    header: str = "X-Api-Key",
    *,
    site: str = "",
    accept: str = "*/*",
    is_secret: bool = False,
) -> Iterator[Web]:
    """A connection that sends `key` in that `header`. It then follows no redirect, which would hand the key on.

    With a `site`, addresses are paths under it. If the address `is_secret`, errors don't quote the server.
    """
    if key and not key.isascii():
        raise SourceError("the key has characters that no key has. Copy it again.")
    headers = {"User-Agent": USER_AGENT, "Accept": accept}
    if key:
        headers[header] = key
    with httpx.Client(headers=headers, timeout=SILENCE_SECONDS, follow_redirects=not key, verify=_tls()) as client:
        yield Web(client, deadline, limit, site.rstrip("/"), is_secret)


def _retry_after(header: str) -> float | None:
    if header.isdecimal():
        return float(header)
    until = _http_date(header)
    return (until - timing.now()).total_seconds() if until else None


def _http_date(header: str) -> pd.Timestamp | None:
    with suppress(ValueError, TypeError):
        return pd.Timestamp(parsedate_to_datetime(header)).tz_convert("UTC")
    return None
