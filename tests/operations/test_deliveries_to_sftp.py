"""OpenSSH on loopback."""

import getpass
import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from checking import failures
from operations.watching import eventually
from servers import free_port, listens, running

from multiaplf.errors import MultiaplfError
from multiaplf.operations.deliver import deliver

pytestmark = [pytest.mark.openssh, pytest.mark.usefixtures("no_pauses")]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name, kind in {"host": "ed25519", "older-host": "ecdsa", "user": "ed25519"}.items():
        subprocess.run(["ssh-keygen", "-q", "-t", kind, "-N", "", "-f", folder / name], check=True)
    return folder


@pytest.fixture
def sftp(keys, tmp_path, monkeypatch):
    """Starts a server, and returns a delivery to `drop/plan.csv` on it. `known` is the key in known_hosts."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    (tmp_path / ".ssh").mkdir()
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # as root it won't start without

    def start(known="host", denied="fsync"):
        port = free_port()
        (tmp_path / "sshd_config").write_text(
            f"ListenAddress 127.0.0.1:{port}\nHostKey {keys}/host\nHostKey {keys}/older-host\nPidFile none\n"
            f"AuthorizedKeysFile {keys}/user.pub\nAuthenticationMethods publickey\nStrictModes no\nUsePAM no\n"
            f"Subsystem sftp internal-sftp\nForceCommand internal-sftp -P {denied}\n"
        )
        servers.enter_context(running("sshd", "-D", "-E", tmp_path / "sshd.log", "-f", tmp_path / "sshd_config"))
        eventually(lambda: listens(port))
        if known:
            (tmp_path / ".ssh/known_hosts").write_text(f"[127.0.0.1]:{port} {(keys / f'{known}.pub').read_text()}")
        url = f"sftp://{getpass.getuser()}@127.0.0.1:{port}{tmp_path}/drop/plan.csv"
        return {"path": url, "storage_options": {"key_filename": str(keys / "user")}}

    with ExitStack() as servers:
        yield start


def dropped(tmp_path):
    return {path.name: len(pd.read_csv(path)) for path in tmp_path.glob("drop/*")}


@pytest.mark.parametrize("how", [{}, {"known": "older-host"}, {"denied": "posix-rename"}], ids=str)
def test_a_known_host_gets_a_file_and_then_its_replacement(autumn, sftp, tmp_path, how):
    delivery = sftp(**how)
    deliver(autumn(delivery).folder)
    assert dropped(tmp_path) == {"plan.csv": 125}
    deliver(autumn(delivery | {"layout": "wide"}).folder)
    assert dropped(tmp_path) == {"plan.csv": 25}


@pytest.mark.parametrize(("known", "scheme"), [(None, "sftp"), ("user", "ssh"), (None, "simplecache::sftp")])
def test_an_unknown_or_changed_host_is_not_even_logged_in_to(autumn, sftp, keys, tmp_path, no_pauses, known, scheme):
    delivery = sftp(known)
    delivery["path"] = delivery["path"].replace("sftp", scheme, 1)
    with pytest.raises(MultiaplfError, match=r"is not in .*known_hosts.*ssh-keyscan -p \d+ 127") as refusal:
        deliver(autumn(delivery).folder)
    assert subprocess.check_output(["ssh-keygen", "-lf", keys / "host"], text=True).split()[1] in str(refusal.value)
    assert not dropped(tmp_path) and not no_pauses and "Accepted" not in (tmp_path / "sshd.log").read_text()


def test_the_known_hosts_may_be_in_a_file_of_their_own(autumn, sftp, keys, tmp_path):
    delivery, usual = sftp(), tmp_path / ".ssh/known_hosts"
    delivery["storage_options"] |= {"known_hosts": str(usual.rename(tmp_path / "receivers"))}
    usual.write_text(f"@cert-authority * {(keys / 'user.pub').read_text()}")
    with pytest.raises(MultiaplfError, match="name that as known_hosts"):
        deliver(autumn(delivery["path"]).folder)
    deliver(autumn(delivery).folder)
    assert dropped(tmp_path) == {"plan.csv": 125}


def test_a_server_that_allows_no_rename_keeps_its_file(autumn, sftp, tmp_path):
    (tmp_path / "drop").mkdir()
    (tmp_path / "drop/plan.csv").write_text("mw\n1\n")
    with pytest.raises(MultiaplfError, match="Permission denied"):
        deliver(autumn(sftp(denied="posix-rename,rename")).folder)
    assert dropped(tmp_path) == {"plan.csv": 1}


def test_a_check_logs_in_and_leaves_no_file(autumn, sftp, tmp_path):
    delivery = sftp()
    assert failures(autumn(delivery), "delivery") == [] and not (tmp_path / "drop").exists()
    (tmp_path / "drop").write_text("a file where the folder should be")
    assert "no such bucket or folder" in failures(autumn(delivery), "delivery")[0]
    assert "Check the URL and your credentials" in failures(autumn(delivery["path"]), "delivery")[0]
