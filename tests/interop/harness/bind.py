"""A private BIND that serves a signed root zone of its own and the zones below it."""

import hashlib
from collections.abc import Callable
from pathlib import Path

from .process import PATIENCE, Daemon, free_port, run


def smimea(address: str, der: bytes, kind: str = "3 0 0") -> str:
    """A line of a zone file (RFC 8162)."""
    local, domain = address.split("@")
    owner = hashlib.sha256(local.encode()).hexdigest()[:56]
    return f"{owner}._smimecert.{domain}. SMIMEA {kind} {der.hex(' ', 32)}"


class Bind:
    """It answers with authority and asks nobody else."""

    def __init__(self, directory: Path) -> None:
        directory.mkdir()
        self.directory = directory
        self.port = free_port()
        self.server: Daemon | None = None
        self._files: dict[str, Path] = {}
        self._delegations = ["ns.example. A 127.0.0.1"]

    def add_zone(
        self,
        name: str,
        *records: str,
        signed: bool = True,
        nsec3: bool = False,
        damage: Callable[[str], str] = str,
    ) -> None:
        """`damage` edits the zone's text after it is signed."""
        file = self.directory / f"{name}zone"
        head = ["$TTL 1", "@ SOA ns.example. admin.example. 1 60 60 60 1", "@ NS ns.example."]
        file.write_text("\n".join([*head, *records, ""]))
        self._files[name] = file
        self._delegations.append(f"{name} NS ns.example.")
        if signed:
            made = run("dnssec-keygen", "-K", self.directory, "-a", "ECDSA256", "-f", "KSK", name)
            self._key = self.directory / f"{made.stdout.decode().strip()}.key"
            folders = ["-K", str(self.directory), "-d", str(self.directory)]
            options = ["-S", "-z", "-O", "full", "-f", "-", *(["-3", "-"] if nsec3 else [])]
            text = run("dnssec-signzone", *folders, *options, "-o", name, file).stdout.decode()
            file.write_text(damage(text))
            self._delegations.append(run("dnssec-dsfromkey", "-2", self._key).stdout.decode())

    def start(self) -> None:
        """Signs the root over the zones added so far."""
        self.add_zone(".", *self._delegations)
        config = self.directory / "named.conf"
        config.write_text(
            f'options {{ directory "{self.directory}"; pid-file none; session-keyfile none;\n'
            f"listen-on port {self.port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};\n"
            "recursion no; dnssec-validation no; notify no; };\ncontrols { };\n"
            + "".join(
                f'zone "{z}" {{ type primary; file "{f}"; }};\n' for z, f in self._files.items()
            )
        )
        self.server = Daemon(
            *("/usr/sbin/named", "-g", "-n", "1", "-c", config),
            log=self.directory / "named.log",
            ports=[self.port],
            banner=" running\n",
        )

    def toml(self) -> str:
        """The tables that point Postseal here and make it trust this root."""
        return (
            f'[dns]\nservers = ["127.0.0.1:{self.port}"]\ntimeout = "{PATIENCE / 2:.0f}s"\n'
            f'[directory.smimea]\ntrust_anchor = "{self._key}"'
        )

    def stop(self) -> None:
        if self.server:
            self.server.stop()
