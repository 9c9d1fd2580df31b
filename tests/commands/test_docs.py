"""The README's and the manual's names, links and settings are real."""

import re
import shlex
import tomllib

import pytest
from commands.manual import PAGES, ROOT, blocks
from typer.main import get_command

from multiaplf import cli
from multiaplf.engine.flags import Flag
from multiaplf.settings import load_settings, operations, read_options, schema

MANUAL = "\n".join(page.read_text() for page in PAGES)
APP = get_command(cli.app)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands(page):
    lines = "".join(block.text for block in blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("multiaplf ")]


@each_page
def test_commands_and_flags_exist(page):
    quoted = re.findall(r"`multiaplf ([^`]+)`", page.read_text())
    for words in [*commands(page), *map(str.split, quoted)]:
        found = APP
        for word in words:
            found = getattr(found, "commands", {}).get(word, found)
        flags = {"--help", *(flag for parameter in found.params for flag in parameter.opts)}
        assert words[0] in {*APP.commands, "--help"}
        assert set(re.findall(r"--[\w-]+", " ".join(words))) <= flags, words


@each_page
def test_settings_are_valid_and_links_resolve(page):
    for example in blocks(page, "toml"):
        load_settings(**{"timezone": "UTC"} | tomllib.loads(example.text))
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not heading or heading in anchors(linked), f"{target}#{heading}"


def test_the_readme_indexes_every_page():
    index = PAGES[0].read_text().partition("## Manual")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in index] == []


@pytest.mark.parametrize("name", ["architecture.md", "developing.md"])
def test_the_files_that_the_guides_name_exist(name):
    named = re.findall(r"`([\w/]+\.(?:py|sql|txt))`", (ROOT / "docs" / name).read_text())
    assert named
    assert [file for file in named if not any((home / file).exists() for home in (ROOT, ROOT / "multiaplf"))] == []


def test_every_command_setting_and_quality_code_is_documented():
    tables = (schema.Settings, schema.Entity, schema.PaperSettings, operations.Operations, read_options.ReadOptions)
    keys = [key for table in tables for key in table.setting_names()] + [flag.name.lower() for flag in Flag]
    assert [key for key in keys if not re.search(rf"`[\w.\[]*{key}\]*`", MANUAL)] == []
    assert [name for name in APP.commands if f"multiaplf {name}" not in MANUAL] == []
