"""Constants under trial."""

import json
import os

_TRIAL = json.loads(os.environ.get("ADAPTIVE_TRIAL", "{}"))


def T(name: str, default: float) -> float:
    return _TRIAL.get(name, default)
