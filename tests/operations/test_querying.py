"""`multiaplf query`: everything can be read, nothing changed, and no run held up."""

import subprocess
import sys
import time

import pandas as pd
import pytest
import workspaces as ws

from multiaplf.errors import InputError
from multiaplf.operations.querying import write_answer


def test_any_type_of_column_is_written_as_csv_and_text_stays_text(workspace, capsys):
    columns = "origin, day, [1.5, 2] AS \"a list\", '=1+1' AS text, -2.50 AS number, NULL::INT AS empty, run_id AS day"
    write_answer(workspace, f"SELECT {columns} FROM provenance WHERE kind = 'live'", None)
    assert capsys.readouterr().out.splitlines() == [
        "origin,day,a list,text,number,empty,day_1",
        '2024-02-19T16:00:00Z,2024-02-19,"[1.5, 2.0]",\'=1+1,-2.5,,2',
    ]


def test_parquet_keeps_the_quantiles_as_numbers(workspace, tmp_path):
    write_answer(workspace, "FROM issued_forecasts WHERE is_main AND kind = 'live'", str(tmp_path / "answer.parquet"))
    lowest = [quantiles[0] for quantiles in pd.read_parquet(tmp_path / "answer.parquet").quantiles]
    assert sorted(lowest) == sorted(ws.exported(workspace, ws.day(18)).q05)


@pytest.mark.parametrize(("query", "cause"), [("DELETE FROM loads", "read-only"), ("FROM lods", "loads")])
def test_a_change_or_a_slip_is_refused(workspace, query, cause):
    with pytest.raises(InputError, match=cause):
        write_answer(workspace, query, None)
    assert len(ws.query(workspace, "FROM loads"))


@pytest.mark.slow
def test_an_endless_query_gives_way_to_a_run_and_starts_again(workspace, undisturbed, tmp_path):
    """It counts for ever while there are two runs, so it can end only by starting again after the third."""
    started = tmp_path / "started.csv"
    query = (
        f"COPY (SELECT 1) TO '{started}'; SET VARIABLE runs = (SELECT count(*) FROM runs); "
        "SELECT max(hash(range)) > 0 AS done FROM range(if(getvariable('runs') = 2, 1e15, 2)::BIGINT)"
    )
    words = [sys.executable, "-m", "multiaplf", "query", query, "--workspace", str(workspace.folder)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as analyst:
        try:
            while not started.exists():
                assert analyst.poll() is None, analyst.stderr.read()
                time.sleep(0.05)
            ws.assert_same_forecasts(ws.run(workspace, ws.day(19)), undisturbed)
            answer, told = analyst.communicate(timeout=120)
        finally:
            analyst.kill()
    assert answer.split() == ["done", "True"]
    assert "starts again" in told
