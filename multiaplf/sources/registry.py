"""From a source's settings to its rows."""

from hashlib import sha256
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit

from multiaplf.errors import InputError, SourceError
from multiaplf.settings import sources as kinds
from multiaplf.sources.base import Batch, Request
from multiaplf.sources.services.secrets import redacted

Config = kinds.LoadSource | kinds.WeatherSource | kinds.OutsideSource


def pull(config: Config, request: Request) -> Batch:
    """The source's rows for the request. No error, note or problem holds a key."""
    if isinstance(config, kinds.FileSource):
        return _read_files(config, request)
    connector = import_module(f"multiaplf.sources.connectors.{config.kind.replace('-', '_')}")
    name = describe(config)
    try:
        batch: Batch = connector.pull(config, request)
    except (InputError, SourceError) as error:
        kind = InputError if isinstance(error, InputError) else SourceError
        message = redacted(f"{name}: {error}")
    else:
        batch.notes, batch.warnings, batch.problems = (
            [redacted(f"{name}: {message}") for message in dict.fromkeys(messages)]
            for messages in (batch.notes, batch.warnings, batch.problems)
        )
        return batch
    # Raised out here, so that it is chained to no exception that knows a key.
    raise kind(message)


def describe(config: Config) -> str:
    """A name without secrets. It changes with what is asked for and where, so that a corrected source is read anew."""
    base_url = config.model_dump(exclude_defaults=True).get("base_url")
    name = f"{config.name} " if isinstance(config, kinds.Forecasts) else ""
    return name + _subject(config) + (f" #{_digest(base_url)}" if base_url else "")


def _subject(config: Config) -> str:
    match config:
        case kinds.FileSource():
            return config.path
        case kinds.UrlSource():
            return f"url {_address(config)}"
        case kinds.SqlSource():
            return f"sql {_address(config)} #{_digest(' '.join(config.query.split()))}"
        case kinds.PythonSource():
            return f"python {config.source}"
        case kinds.AemoSource() | kinds.NemwebSource():
            return f"{config.kind} {','.join(sorted(config.regions))}"
        case kinds.EiaSource():
            renamed = f" #{_digest(str(sorted(config.names.items())))}" if config.names else ""
            parts = " sub-regions" if config.subregions else ""
            return f"eia {config.authority}{parts}{renamed}"
        case kinds.EntsoeSource():
            return f"entsoe {','.join(f'{name}={code}' for name, code in sorted(config.zones.items()))}"
        case kinds.OpenMeteoSource():
            return f"open-meteo {','.join(sorted(config.variables))}" + (f" {config.models}" if config.models else "")
    return config.kind


def _read_files(config: kinds.FileSource, request: Request) -> Batch:
    from multiaplf.sources.files import asked, read_path

    path = request.folder / Path(config.path).expanduser()
    zone = request.settings.timezone
    return read_path(
        path, request.table, timezone=zone, seen=request.seen, home=request.folder, **asked(config, request)
    )


def _address(config: kinds.UrlSource | kinds.SqlSource) -> str:
    if config.url is None:
        return f"${config.url_env}"
    # A query string may hold a key under a name that the settings didn't recognise.
    query = urlsplit(config.url).query
    return config.url.partition("?")[0] + (f"?#{_digest(query)}" if query else "")


def _digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:8]
