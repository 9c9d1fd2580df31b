"""Options that a message suggests, as each kind of caller would give them.

>>> options = {"only": ["Type=Net load"], "timezone": "UTC"}
>>> print(as_flags(options), as_settings(options), as_keywords(options), sep="\\n")
pass --only 'Type=Net load' --file-timezone UTC
set only = ["Type=Net load"] and timezone = "UTC" for this source
pass only=["Type=Net load"], file_timezone="UTC"
"""

import json
import shlex

from multiaplf.errors import Options

_FLAGS = {"timezone": "--file-timezone", "load_columns": "--load-column"}


def setting(key: str, value: object) -> str:
    """A line of TOML."""
    return f"{key} = {json.dumps(value, ensure_ascii=False)}"


def as_settings(options: Options) -> str:
    place = "" if "resolution" in options else " for this source"
    return "set " + " and ".join(setting(key, value) for key, value in options.items()) + place


def as_flags(options: Options, *, for_weather: bool = False) -> str:
    """`for_weather` that is read beside loads, which most flags would be about."""
    words = []
    for key, value in options.items():
        flag = _FLAGS.get(key, "--" + key.replace("_", "-"))
        for each in value if isinstance(value, list) else [value]:
            if for_weather and not key.startswith("temperature_"):
                words += ["--weather-option", f"{key}={each}"]
            else:
                words += [flag] if each is True else [flag, each]
    return "pass " + shlex.join(words)


def as_keywords(options: Options, *, for_weather: bool = False) -> str:
    def literal(value: object) -> str:
        return "True" if value is True else json.dumps(value, ensure_ascii=False)

    if for_weather and not all(key.startswith("temperature_") for key in options):
        return f"pass weather_options={literal(options)}"
    keywords = {"file_timezone" if key == "timezone" else key: value for key, value in options.items()}
    return "pass " + ", ".join(f"{key}={literal(value)}" for key, value in keywords.items())
