"""A private PostgreSQL. `python -m harness.postgres COMMAND...` runs a command beside one."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

from .authority import Issued
from .process import Argument, free_port, open_directory, run


class Postgres:
    def __init__(self, directory: Path, primary: "Postgres | None" = None) -> None:
        """With a running `primary`, this is a standby that streams from it."""
        directory.mkdir(mode=0o700)
        shutil.chown(directory, "postgres")
        self.directory = directory
        self.port = free_port()
        self._numbers = itertools.count()
        if primary:
            copy = ["--no-sync", "--checkpoint=fast", "--write-recovery-conf"]
            self._run("pg_basebackup", *copy, "--dbname", primary.url(), "--pgdata", directory)
        else:
            options = ["--no-sync", "--auth=trust", "--encoding=UTF8", "--no-locale"]
            self._run("initdb", *options, directory)
        with (directory / "postgresql.conf").open("a") as settings:
            settings.write(
                f"listen_addresses = '127.0.0.1'\nport = {self.port}\n"
                "unix_socket_directories = ''\nfsync = off\nmax_connections = 300\n"
            )

    def demand_tls(self, own: Issued, client_ca: Path) -> None:
        """From the next start, a client needs TLS and a certificate that names its user."""
        files = {"server.crt": own.cert, "server.key": own.key, "clients.crt": client_ca}
        for name, file in files.items():
            run("install", "--owner=postgres", "--mode=600", file, self.directory / name)
        (self.directory / "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 cert\n")
        with (self.directory / "postgresql.conf").open("a") as settings:
            settings.write("ssl = on\nssl_ca_file = 'clients.crt'\n")

    def start(self) -> None:
        self._run("pg_ctl", "-D", self.directory, "-l", self.directory / "log", "-w", "start")

    def stop(self, mode: str = "fast") -> None:
        """The mode "immediate" is a crash."""
        if (self.directory / "postmaster.pid").exists():
            self._run("pg_ctl", "-D", self.directory, "-m", mode, "-w", "stop")

    def promote(self) -> None:
        self._run("pg_ctl", "-D", self.directory, "-w", "promote")

    def url(self, database: str = "postgres") -> str:
        return f"postgres://postgres@127.0.0.1:{self.port}/{database}"

    def create_database(self) -> str:
        """The URL of a new, empty database."""
        name = f"postseal{next(self._numbers)}"
        self.query(self.url(), f"CREATE DATABASE {name}")
        return self.url(name)

    def query(self, url: str, sql: str) -> str:
        return self._run("psql", "-XAt", "-c", sql, url).strip()

    def _run(self, program: str, *arguments: Argument) -> str:
        versions = Path("/usr/lib/postgresql").glob("*/bin/initdb")
        newest = max(versions, key=lambda path: float(path.parts[-3])).parent
        return run(newest / program, *arguments, user="postgres").stdout.decode()


def main(command: list[str]) -> int:
    with open_directory() as directory:
        server = Postgres(directory / "postgres")
        server.start()
        try:
            env = {**os.environ, "POSTSEAL_TEST_DATABASE": server.create_database()}
            return subprocess.call(command, env=env)
        finally:
            server.stop()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
