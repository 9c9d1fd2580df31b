"""Where loads, weather and outside forecasts come from."""

from typing import Literal

from pydantic import Field

from multiaplf.settings.reading import ReadOptions


class FileSource(ReadOptions):
    kind: Literal["file"] = "file"
    path: str = Field(description="A file, folder or glob, relative to the workspace.")


LoadSource = FileSource
WeatherSource = FileSource
