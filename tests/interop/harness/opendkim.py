"""OpenDKIM as a milter for one domain. Its public key comes from a file, not from DNS."""

import base64
import signal
from pathlib import Path

from .openssl import openssl
from .paths import key
from .process import Daemon, free_port, run


class OpenDkim:
    """Signs the domain's submitted mail and verifies the rest, as a site's single one does."""

    def __init__(self, directory: Path, domain: str = "example.com") -> None:
        directory.mkdir()
        port = free_port()
        self.milter = f"inet:127.0.0.1:{port}"
        self.directory = directory
        public = base64.b64encode(openssl("pkey", "-in", key("rsa"), "-pubout", "-outform", "DER"))
        (directory / "dns").write_text(
            "".join(
                f"test._domainkey.{name} v=DKIM1; k=rsa; p={public.decode()}\n"
                for name in ("example.com", "partner.example")
            )
        )
        verifier = f"TestDNSData file:{directory}/dns\n"
        (directory / "verify.conf").write_text(f"{verifier}Mode v\n")
        config = directory / "milter.conf"
        config.write_text(
            f"Socket inet:{port}@127.0.0.1\nBackground no\nMode sv\nMTA ORIGINATING\n"
            f"Domain {domain}\nSelector test\nKeyFile {key('rsa')}\nRequireSafeKeys no\n"
            f"Canonicalization simple/simple\n{verifier}"
        )
        log = directory / "log"
        self._daemon = Daemon("/usr/sbin/opendkim", "-x", config, log=log, ports=[port])

    def verifies(self, message: bytes) -> bool:
        """Whether the message has a signature, and it is good."""
        file = self.directory / "message"
        file.write_bytes(message)
        done = run("/usr/sbin/opendkim", "-x", self.directory / "verify.conf", "-t", file)
        return b"succeeded" in done.stdout

    def stop(self) -> None:
        # SIGTERM takes libmilter five seconds to notice.
        self._daemon.stop(signal.SIGKILL)
