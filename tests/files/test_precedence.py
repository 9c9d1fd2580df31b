"""One rule says which of several values for a step wins, wherever they meet."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import workspaces as ws

from multiaplf import schemas
from multiaplf.domain import Role
from multiaplf.engine.known.inputs import Inputs
from multiaplf.jobs.fetching import pulling
from multiaplf.jobs.folding.runner import Runner
from multiaplf.settings import load_settings
from multiaplf.sources.base import Batch
from multiaplf.sources.services import pieces
from multiaplf.store.inputs.ingest import Pull

SETTINGS = load_settings(timezone=ws.ZONE)
# For each step, one way in which three readings can follow each other. The nth has the load n, unless it is empty.
CASES = list(product(("empty", "partial", "whole"), repeat=3))
STAMPS = pd.date_range(ws.origin(0), periods=len(CASES), freq="h")


def readings(place, entity="A"):
    kinds = np.array([case[place] for case in CASES])
    load = np.where(kinds == "empty", np.nan, place + 1.0)
    return pd.DataFrame({"timestamp": STAMPS, "entity": entity, "load": load, "partial": kinds == "partial"})


def expected():
    last = [{kind: place + 1.0 for place, kind in enumerate(case)} for case in CASES]
    return [each.get("whole", each.get("partial")) for each in last if each.keys() != {"empty"}]


def valid(rows):
    return schemas.validate(Batch(rows), "loads", "a test", SETTINGS, strict=True).rows


def in_order(rows):
    return rows.dropna(subset="load").sort_values("timestamp")["load"].tolist()


def test_between_a_services_replies():
    assert in_order(pieces.merged([Batch(readings(place)) for place in range(3)], "loads").rows) == expected()


def test_between_an_entitys_names():
    rows = valid(pd.concat([readings(2), readings(0, "old"), readings(1, "older")]))
    assert in_order(schemas.renamed(rows, {"old": "A", "older": "A"})) == expected()


def test_between_a_forecasters_lessons():
    first, second, third = (Inputs.from_tables(SETTINGS, valid(readings(place)), None, {}) for place in range(3))
    rows = (first + second + third).loads.drop_duplicates("start", keep="last")
    assert rows.sort_values("start")["value"].tolist() == expected()


@pytest.mark.parametrize("sources", ["aaa", "abc"])
def test_between_a_workspaces_pulls_and_sources(tmp_path, sources):
    workspace = ws.make(tmp_path, None)
    for place, source in enumerate(sources):
        pull = Pull(Role.LOAD, source, Batch(readings(place)), sources=sorted(set(sources)))
        pulling.validate_and_store(workspace, [pull], Runner())
    assert in_order(ws.query(workspace, "FROM latest_loads")) == expected()
