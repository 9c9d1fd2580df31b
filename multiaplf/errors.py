"""The failures that users are told about in one message, without a traceback."""


class MultiaplfError(Exception):
    """Base of every expected failure. The message names the file, place, cause and remedy."""

    exit_code = 1


class InputError(MultiaplfError):
    """A file, frame, setting or argument is wrong. Correct it and try again; nothing stored has changed."""

    exit_code = 2


class NewerFormatError(InputError):
    """A newer release wrote this database, state or settings file. It is left untouched; upgrade multiaplf."""


class SourceError(MultiaplfError):
    """A service or database is down, too slow or answers wrongly. A run goes on with what is stored."""


class DamagedStateError(MultiaplfError):
    """A state file is missing or fails its checksum. A run rebuilds it from the warehouse."""


class WarehouseBusyError(MultiaplfError):
    """Another program holds the warehouse open. Close that program."""


class NothingToForecastError(MultiaplfError):
    """No entity has loads near the origin. Supply them, or choose an origin that the loads cover."""


def install_line(*extras: str) -> str:
    """The remedy for a missing optional library."""
    return f'Run `pip install ".[{",".join(extras)}]"` in the multiaplf checkout.'
