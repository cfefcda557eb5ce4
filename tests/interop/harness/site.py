"""One Postseal installation: its configuration, its commands and its server."""

import json
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .paths import POSTSEAL
from .process import Argument, Daemon, free_port, run, wait_until


class Site:
    """Change `settings`, `tables` and `env` at will: each command writes the file anew."""

    def __init__(self, directory: Path, local_domains: Sequence[str] = ("example.com",)) -> None:
        directory.mkdir(exist_ok=True)
        self.directory = directory
        self.config = directory / "postseal.toml"
        # Top-level keys, such as "database".
        self.settings: dict[str, Any] = {
            "data_dir": str(directory / "data"),
            "local_domains": list(local_domains),
        }
        # TOML text, such as "[admin]\nbind = ...".
        self.tables: list[str] = []
        self.env: dict[str, str] = {}
        # The ports that `start` waits for.
        self.ports: list[int] = []
        self.server: Daemon | None = None
        self._unused_port = free_port()

    def listen(
        self,
        protocol: str,
        direction: str,
        next_hop: int | None,
        port: int | None = None,
        extra: str = "",
    ) -> int:
        """Adds a listener whose next hop is a loopback port, and returns its own port."""
        port = port or free_port()
        hop = f'next_hop = "127.0.0.1:{next_hop}"\n' if next_hop else ""
        self.tables.append(
            f'[[listener]]\nprotocol = "{protocol}"\ndirection = "{direction}"\n'
            f'bind = "127.0.0.1:{port}"\n{hop}{extra}'
        )
        self.ports.append(port)
        return port

    def run(
        self, *arguments: Argument, stdin: bytes = b"", check: bool = True
    ) -> subprocess.CompletedProcess[bytes]:
        """Runs `postseal ARGUMENTS`."""
        return run(*self._command(), *arguments, stdin=stdin, check=check, env=self.env)

    def json(self, *arguments: Argument) -> Any:
        """Runs a listing with `--json`."""
        return json.loads(self.run(*arguments, "--json").stdout)

    def apply_policy(self, text: str) -> None:
        file = self.directory / "policy.toml"
        file.write_text(text)
        self.run("policy", "apply", file)

    def start(self) -> None:
        """Runs `postseal serve`, and returns once it listens."""
        log = self.directory / "serve.log"
        self.server = Daemon(*self._command(), "serve", log=log, ports=self.ports, env=self.env)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int | None:
        """Returns the server's exit status, if one was running."""
        server, self.server = self.server, None
        return server.stop(how) if server else None

    def log(self) -> str:
        """All that `serve` has printed, across restarts."""
        file = self.directory / "serve.log"
        return file.read_text(errors="replace") if file.exists() else ""

    def wait_for_log(self, text: str) -> None:
        """A line may be written after the reply that it is about."""
        wait_until(lambda: text in self.log(), f"{text!r} in the log")

    def _command(self) -> list[Argument]:
        lines = [f"{name} = {json.dumps(value)}" for name, value in self.settings.items()]
        if not any("[dns]" in table for table in self.tables) and "dns" not in self.settings:
            # No test may ask the machine's resolver.
            lines.append(f'[dns]\nservers = ["127.0.0.1:{self._unused_port}"]')
        self.config.write_text("\n".join([*lines, *self.tables, ""]))
        return [POSTSEAL, "--config", self.config]
