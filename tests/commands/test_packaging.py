"""Installed copies run the daily flow from outside the checkout."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pandas as pd
import pytest
import workspaces as ws

pytestmark = pytest.mark.packaging
CHECKOUT = Path(__file__).resolve().parents[2]


def call(*words, cwd):
    done = subprocess.run([*map(str, words)], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_the_daily_flow(tmp_path, way, prefect_server):
    source = f"git+{CHECKOUT.as_uri()}"
    if way == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", CHECKOUT, cwd=tmp_path)
        [source] = (tmp_path / "dist").glob("*.whl")
    venv.create(tmp_path / "venv", with_pip=True)
    python = tmp_path / "venv/bin/python"
    call(python, "-m", "pip", "install", "--no-deps", source, cwd=tmp_path)
    packages = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=tmp_path))
    assert {path.name.split("-")[0] for path in packages.iterdir()} & {"multiaplf", "flows", "sql"} == {"multiaplf"}
    # Borrows the dependencies. A folder added this way doesn't load its own editable installs.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert call(python, "-c", "import multiaplf.sql as sql; print(sql.__file__)", cwd=tmp_path).startswith(
        str(packages)
    )

    ws.data(days=12)[0].to_csv(tmp_path / "loads.csv", index=False)
    command = tmp_path / "venv/bin/multiaplf"
    call(command, "init", "grid", "--loads", "loads.csv", "--timezone", ws.ZONE, cwd=tmp_path)
    call(command, "run", "--as-of", f"{ws.day(10)}T11:00", cwd=tmp_path / "grid")
    assert len(pd.read_csv(tmp_path / "grid/exports/latest.csv")) == 4 * 24
    assert (tmp_path / "grid/report/index.html").is_file()
    call(command, "init", "preset", "--preset", "nyiso", cwd=tmp_path)
