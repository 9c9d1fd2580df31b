"""fsspec's SFTP driver, which trusts any host and needs an extension to rename, without those two faults."""

import weakref
from pathlib import Path
from uuid import uuid4

import paramiko
from fsspec.implementations.sftp import SFTPFileSystem

from multiaplf.errors import InputError


class _Refuse(paramiko.MissingHostKeyPolicy):
    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        raise paramiko.BadHostKeyException(hostname, key, key)


class KnownHostSftp(SFTPFileSystem):
    def _connect(self) -> None:
        """A policy alone would not do: the known keys also decide which of its keys the server is asked for."""
        known_hosts = Path(self.ssh_kwargs.pop("known_hosts", "~/.ssh/known_hosts")).expanduser()
        self.client = paramiko.SSHClient()
        weakref.finalize(self, self.client.close)
        self.client.set_missing_host_key_policy(_Refuse)
        try:
            if known_hosts.exists():
                self.client.load_system_host_keys(str(known_hosts))
            self.client.connect(self.host, **self.ssh_kwargs)
        except paramiko.hostkeys.InvalidHostKey:
            raise InputError(
                f"{known_hosts} has a line that can't be read, such as one that starts with @. "
                "Copy the server's line to a file of its own, and name that as known_hosts in storage_options."
            ) from None
        except paramiko.BadHostKeyException as error:
            raise InputError(
                f"the key of {self.host}, {error.key.fingerprint}, is not in {known_hosts}, so it may be another "
                "server. If the receiver confirms that fingerprint, replace any line for the host there with what "
                f"`ssh-keyscan -p {self.ssh_kwargs.get('port', 22)} {self.host}` prints."
            ) from None
        self.ftp = self.client.open_sftp()

    def mv(self, old: str, new: str) -> None:
        try:
            super().mv(old, new)
        except OSError:
            # The standard rename replaces no file. Removing it first would lose it on a server that allows no rename.
            if not self.isfile(new):
                self.ftp.rename(old, new)
                return
            aside = f"{old}.{uuid4().hex}"
            self.ftp.rename(new, aside)
            self.ftp.rename(old, new)
            self.ftp.remove(aside)
