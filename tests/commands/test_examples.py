"""Every example in the manual runs as printed, beside the demo, unless a comment above it says why it can't."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from commands.manual import PAGES, blocks
from workspaces import command

from multiaplf.operations.telling.webhooks import HEARTBEAT_VARIABLE, NOTIFY_VARIABLE, WEBHOOK_VARIABLE

NOT_RUN, ADD_TO = "Not run: ", "Add to "
EXAMPLES = [
    block
    for page in PAGES
    for block in blocks(page, "sh", "python", "sql", "toml")
    if block.language != "toml" or block.remarked(ADD_TO)  # the other settings are only validated
]

pytestmark = pytest.mark.docs


@pytest.fixture(scope="module")
def demo(tmp_path_factory, prefect_server):
    folder = tmp_path_factory.mktemp("docs")
    done = command("demo", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "demo"


class Reader:
    """Follows one page from its top, in a folder of its own."""

    def __init__(self, page, folder):
        self.folder, self._names = folder, {}
        self._ahead = [block for block in EXAMPLES if block.page == page and not block.remarked(NOT_RUN)]

    def follow_to(self, example):
        while example in self._ahead:
            self._do(self._ahead[0])
            del self._ahead[0]

    def _do(self, block):
        if file := block.remarked(ADD_TO):
            with Path(file).open("a") as stream:
                stream.write(f"\n{block.text}")
        elif block.language == "python":
            exec(block.text, self._names)
        elif block.language == "sql":
            with duckdb.connect("demo/warehouse.duckdb", read_only=True) as warehouse:
                assert warehouse.sql(block.text).df().columns.size
        else:
            done = subprocess.run(["bash", "-ec", block.text], capture_output=True, text=True, timeout=600)
            assert done.returncode == 0, f"{block}\n{done.stdout}\n{done.stderr}"


@pytest.fixture(scope="module")
def readers():
    return {}


def test_the_demo_shows_each_kind_of_trouble_with_commands_that_work(demo, tmp_path):
    latest = pd.read_csv(demo / "exports/latest.csv").set_index("entity")
    assert set(latest.loc[["Coast", "Harbour", "Hills", "Valley"], "quality"]) == {"ok"}
    page = (demo / "report/index.html").read_text()
    shown = json.loads(re.search(r'<script id="data" type="application/json">(.*?)</script>', page)[1])
    assert {(each["trouble"], *each["names"]) for each in shown["decisions"]} >= {
        ("May go above its limit", "Valley"),
        ("Off track", "Quarry"),
        ("Changed", "Works"),
        ("Joined", "Depot"),
        ("Retired", "Mill"),
    }
    assert set(shown["besides"]) == {"bid", "gross", "solar", "wind"} and "saved" in dict(shown["scorecard"])
    copy = shutil.copytree(demo, tmp_path / "demo")
    for line in {line for each in shown["decisions"] for _, line in each["commands"]}:
        done = command(*shlex.split(line)[1:-1], copy)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(block, id=str(block), marks=[pytest.mark.skip(why)] if (why := block.remarked(NOT_RUN)) else [])
        for block in EXAMPLES
    ],
)
def test_it_runs(example, demo, readers, tmp_path, monkeypatch):
    if example.page not in readers:
        shutil.copytree(demo, tmp_path / "demo")
        readers[example.page] = Reader(example.page, tmp_path)
    monkeypatch.chdir(readers[example.page].folder)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for variable in (WEBHOOK_VARIABLE, HEARTBEAT_VARIABLE, NOTIFY_VARIABLE):
        monkeypatch.delenv(variable, raising=False)
    readers[example.page].follow_to(example)
