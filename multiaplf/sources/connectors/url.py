"""A file on a web server, or one for each day or month."""

from datetime import date
from functools import partial
from http import HTTPStatus
from pathlib import PurePosixPath
from urllib.parse import urlsplit

from multiaplf import clock
from multiaplf.errors import InputError, SourceError
from multiaplf.settings.sources import UrlSource
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.files import asked, read_bytes
from multiaplf.sources.services.pieces import Piece, empty, gather, span_of
from multiaplf.sources.services.secrets import secret_url
from multiaplf.sources.services.timing import RateLimit, TransientError
from multiaplf.sources.services.web import Reply, Web, connect

LIMIT = RateLimit(10, seconds=1)
_LONGEST_SUFFIX = 8
_DENIED = "not published, or not allowed (HTTP 403)."  # S3 doesn't say which to those who may not list the bucket
_ABSENT: dict[int, str] = {HTTPStatus.NOT_FOUND: "not published.", HTTPStatus.FORBIDDEN: _DENIED}


def pull(config: UrlSource, request: Request) -> Batch:
    template = config.url or secret_url(str(config.url_env))
    timezone = config.timezone or request.settings.timezone
    first = clock.local_day(request.start, timezone)
    last = clock.local_day(request.end - request.settings.grid.step, timezone)
    days: dict[str, list[date]] = {}  # by URL
    try:
        for day in clock.days_between(first, max(first, last)):
            days.setdefault(template.format(day=day), []).append(day)
        paths = {url: PurePosixPath(urlsplit(url).path) for url in days}
    except (LookupError, ValueError, AttributeError, TypeError):
        raise InputError("the URL is malformed. Check it; braces can hold only the day, as in {day:%Y%m%d}.") from None
    dated = template not in days

    def name_of(url: str) -> str:
        """Any part of a secret URL may be the secret, so only the file's type is told."""
        stem = "download"
        if config.url:
            stem = paths[url].stem or stem
        elif dated:
            stem += f"-{days[url][-1]}"
        return stem + paths[url].suffix[:_LONGEST_SUFFIX]

    with connect(request.deadline, LIMIT, is_secret=config.url is None) as web:
        pieces = []
        for url, its_days in days.items():
            name = name_of(url)
            fetch = partial(_fetch, web, config, request, url, name, dated)
            pieces.append(Piece(name, span_of(its_days, timezone), fetch))
        batch = gather(pieces, request)
    denied = [note for note in batch.notes if note.endswith(_DENIED)]
    if denied and batch.rows.empty:
        raise SourceError(f"{denied[0]} No other file came either. Check the URL and its permissions.")
    return batch


def _fetch(web: Web, config: UrlSource, request: Request, url: str, name: str, dated: bool) -> Batch:
    def content_of(reply: Reply) -> bytes | str:
        if dated and reply.status in _ABSENT:
            return _ABSENT[reply.status]
        if content := reply.accepted("Check the URL."):
            return content
        raise TransientError("the reply is empty")

    content = web.get(url, content_of)
    if isinstance(content, str):
        return empty(request.table, f"{name}: {content}")
    return read_bytes(content, name, request.table, timezone=request.settings.timezone, **asked(config, request))
