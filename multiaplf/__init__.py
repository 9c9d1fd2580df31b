"""Day-ahead probabilistic electricity-load forecasts for many entities at once.

The names in `__all__` are the whole public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from multiaplf.errors import InputError, MultiaplfError, SourceError

if TYPE_CHECKING:
    from multiaplf.api.backtest import Backtest, backtest
    from multiaplf.api.forecaster import Forecaster
    from multiaplf.jobs.desk import Desk
    from multiaplf.operations.deliver import deliver
    from multiaplf.sources.base import Batch, Request

__version__ = "0.2.0"
__all__ = [
    "Backtest",
    "Batch",
    "Desk",
    "Forecaster",
    "InputError",
    "MultiaplfError",
    "Request",
    "SourceError",
    "backtest",
    "deliver",
]

# Imported on first use, so that `multiaplf --help` loads no pandas.
_HOMES = {
    "Backtest": "api.backtest",
    "backtest": "api.backtest",
    "Forecaster": "api.forecaster",
    "Desk": "jobs.desk",
    "deliver": "operations.deliver",
    "Batch": "sources.base",
    "Request": "sources.base",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'multiaplf' has no attribute '{name}'")
    return getattr(import_module(f"multiaplf.{_HOMES[name]}"), name)
