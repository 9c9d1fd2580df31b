"""The `[[deliveries]]` tables: where each forecast is sent, and in what layout."""

from multiaplf.settings.base import Section


class Delivery(Section):
    path: str
