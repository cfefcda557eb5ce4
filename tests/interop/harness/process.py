"""Running programs, finding ports and waiting."""

import fcntl
import functools
import os
import pwd
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
Argument = str | int | Path

# Seconds. Generous, since it is only ever spent in full by a failing test.
PATIENCE = 60.0

_given_ports: set[int] = set()


def run(
    *command: Argument,
    stdin: bytes = b"",
    check: bool = True,
    env: Mapping[str, str] | None = None,
    user: str | None = None,
) -> subprocess.CompletedProcess[bytes]:
    """Runs a command to its end. With `check`, a failure raises with what it printed."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words,
        input=stdin,
        capture_output=True,
        check=False,
        timeout=5 * PATIENCE,
        env={**os.environ, **(env or {})},
        user=user,
        group=pwd.getpwnam(user).pw_gid if user else None,
        cwd="/" if user else None,
    )
    if check and done.returncode != 0:
        said = (done.stderr + done.stdout[-2000:]).decode(errors="replace")
        raise AssertionError(f"{' '.join(words)} exited with {done.returncode}:\n{said}")
    return done


def wait_until(probe: Callable[[], T | None], what: str, timeout: float = PATIENCE) -> T:
    """Polls until `probe` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:.0f} s for {what}")
        time.sleep(0.05)
    return found


def free_port() -> int:
    """A loopback port that stays free until its server binds it.

    It is below the range from which the kernel gives out ports, and this process holds a lock
    on it to its end, which keeps other runs on the same machine away.
    """
    locks = _port_locks()
    while True:
        port = random.SystemRandom().randrange(12000, 32000)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            fcntl.lockf(locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)
            if port not in _given_ports:
                _given_ports.add(port)
                return port


@functools.cache
def _port_locks() -> int:
    """An empty file in which each byte's lock stands for a port."""
    return os.open("/tmp/postseal-ports.lock", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW)


def is_listening(port: int) -> bool:
    """Asks the kernel, since a trial connection would show in the server's log and limits."""
    entry = f" 0100007F:{port:04X} 00000000:0000 0A "
    return entry in Path("/proc/net/tcp").read_text()


@contextmanager
def open_directory() -> Iterator[Path]:
    """A temporary folder that servers' own users can enter, unlike pytest's `tmp_path`."""
    path = Path(tempfile.mkdtemp(prefix="postseal-", dir="/tmp"))
    path.chmod(0o755)
    try:
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)


class Daemon:
    """A server in the foreground, in a process group of its own, with its output in a file.

    It is ready once it listens on `ports` and has written `banner`.
    """

    def __init__(
        self,
        *command: Argument,
        log: Path,
        ports: list[int],
        banner: str = "",
        env: Mapping[str, str] | None = None,
    ) -> None:
        self.log = log
        with log.open("ab") as output:
            # After a restart, the log has the earlier banner too.
            self._log_start = output.tell()
            self.process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=log.parent,
                env={**os.environ, **(env or {})},
                start_new_session=True,
            )
        try:
            wait_until(lambda: self._is_ready(ports, banner), f"{command[0]} to start on {ports}")
        except BaseException:
            self.stop(signal.SIGKILL)
            raise

    def _is_ready(self, ports: list[int], banner: str) -> bool:
        if self.process.poll() is not None:
            raise AssertionError(f"{self.process.args!r} ended:\n{self.log.read_text()}")
        said = self.log.read_bytes()[self._log_start :]
        return banner.encode() in said and all(is_listening(port) for port in ports)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        """Signals the group, waits, and returns the exit status."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, how)
        try:
            return self.process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            self.stop(signal.SIGKILL)
            raise
