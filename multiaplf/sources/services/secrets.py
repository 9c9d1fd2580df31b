"""Keys and passwords: read from the environment, and struck out of whatever a source says."""

import os
import re
from base64 import b64encode
from contextlib import suppress
from urllib.parse import parse_qsl, quote, quote_plus, unquote, urlsplit

from multiaplf.errors import InputError
from multiaplf.settings.sources import SECRET_NAME

# Shorter values, such as `csv` in a query, are words of ordinary messages.
SHORTEST_GUESSED_SECRET = 8

_secrets: set[str] = set()


def secret(variable: str, what: str) -> str:
    value = os.environ.get(variable, "").strip()
    if not value:
        raise InputError(f"the environment variable {variable} is not set. Put {what} in it.")
    if not value.isprintable():
        raise InputError(f"the environment variable {variable} has a line break or the like in it. Put {what} in it.")
    _secrets.add(value)
    return value


def basic_authorization(user_variable: str, password_variable: str, account: str) -> str:
    """The header's value for HTTP Basic."""
    user = os.environ.get(user_variable, "").strip() or secret(user_variable, f"the user name of {account}")
    token = _basic_token(user, secret(password_variable, f"the password of {account}"))
    _secrets.add(token.rstrip("="))
    return f"Basic {token}"


def _basic_token(user: str, password: str) -> str:
    return b64encode(f"{user}:{password}".encode()).decode()


def secret_url(variable: str) -> str:
    """The URL in that variable. Servers and drivers quote its parts, so each is a secret too."""
    url = secret(variable, "the URL")
    _secrets.update(re.findall(r"://[^:/]*:(.+)@", url))
    with suppress(ValueError):
        for name, value in parse_qsl(url.partition("?")[2]):
            if SECRET_NAME.search(name) or len(value) >= SHORTEST_GUESSED_SECRET:
                _secrets.add(value)
        if url.casefold().startswith("http"):
            _secrets.update(_sent_to_server(url))
    return url


def _sent_to_server(url: str) -> set[str]:
    """The parts of a web address as a request carries them."""
    parts = urlsplit(url)
    user, password = unquote(parts.username or ""), unquote(parts.password or "")
    pieces = [user, parts.path, parts.query, *re.split(r"/|\{.*?\}", parts.path)]
    sent = {piece for piece in pieces if len(piece) >= SHORTEST_GUESSED_SECRET}
    if user or password:
        sent.add(_basic_token(user, password).rstrip("="))
    return sent


def redacted(text: str) -> str:
    """`text` without the secrets read so far, or those that a user's own source is likely to have read."""
    likely = {
        value
        for name, value in os.environ.items()
        if SECRET_NAME.search(name) and len(value) >= SHORTEST_GUESSED_SECRET and not name.endswith("PWD")
    }
    values = _secrets | likely
    spellings = {spell(value, errors="replace") for value in values for spell in (quote, quote_plus, unquote)}
    for spelling in sorted(spellings | values, key=len, reverse=True):
        text = text.replace(spelling, "***")
        if "..." in text:
            text = _without_start_of(spelling, text)
    return text


def _without_start_of(spelling: str, text: str) -> str:
    """A quotation that was cut short may end within a secret. Three of its characters or fewer are left."""
    for length in range(len(spelling), 3, -1):
        start = f"{spelling[:length]}..."
        if start in text:
            return text.replace(start, "***...")
    return text
