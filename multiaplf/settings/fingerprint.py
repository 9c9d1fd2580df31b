"""A digest of the settings that shape what is learned."""

import json
from datetime import date, timedelta
from hashlib import sha256
from typing import Any

from multiaplf.settings.schema import PUBLISHED_MODELS, Settings

_WORKSPACE_KEYS = ("timezone", "country", "origin_hour", "load_delay", "screen", "models", "lead_count")
_ENTITY_KEYS = ("country", "timezone", "load_delay", "weather")
_DATE_KEYS = ("holidays", "special_days")


def fingerprint(settings: Settings, day: date) -> str:
    """For a state as of `day`. Dates beyond its last forecast haven't shaped it, so they can be added freely."""
    reach = day + timedelta(days=2, hours=settings.lead_count)

    def shaping(table: Any, keys: tuple[str, ...]) -> dict[str, Any]:
        values = {key: getattr(table, key) for key in keys}
        values |= {key: sorted(given for given in getattr(table, key) if given <= reach) for key in _DATE_KEYS}
        return {key: value for key, value in values.items() if value not in (None, [])}

    entities = {name: shaping(entity, _ENTITY_KEYS) for name, entity in settings.entities.items()}
    values = shaping(settings, _WORKSPACE_KEYS) | {"entities": {name: own for name, own in entities.items() if own}}
    if set(settings.models) & set(PUBLISHED_MODELS):
        values["published"] = settings.published.model_dump()
    return sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:16]
