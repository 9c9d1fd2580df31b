"""What a user can say about a file where the file itself can't settle it."""

from pydantic import Field

from multiaplf.settings.base import Section, Timezone


class ReadOptions(Section):
    timezone: Timezone | None = Field(None, description="Zone of stamps without an offset; default: the workspace's.")
