"""Thunderbird's own S/MIME library, driven by NSS's tools without a window."""

from pathlib import Path

from .openssl import openssl
from .paths import cert, key
from .process import Argument, run

LIBRARIES = Path("/usr/lib/thunderbird")


class Thunderbird:
    """A profile that trusts the fixtures' root."""

    def __init__(self, directory: Path) -> None:
        # Without it, the tools would quietly load the system's older NSS.
        assert (LIBRARIES / "libsmime3.so").exists(), f"{LIBRARIES} holds no NSS"
        directory.mkdir()
        self.directory = directory
        self.tool("certutil", "-N", "--empty-password")
        self.trust(cert("root"))

    def trust(self, root: Path) -> None:
        self.tool("certutil", "-A", "-n", str(root), "-t", ",C,", "-i", root)

    def import_fixture(self, name: str) -> None:
        export: list[Argument] = ["-in", cert(name), "-inkey", key(name), "-name", name]
        bundle = openssl("pkcs12", "-export", *export, "-passout", "pass:test")
        self.import_pkcs12(self._file("key.p12", bundle), "test")

    def import_pkcs12(self, file: Path, password: str) -> None:
        self.tool("pk12util", "-i", file, "-W", password)

    def decrypt(self, der: bytes) -> bytes:
        return self.tool("cmsutil", "-D", "-i", self._file("message.der", der))

    def verify(self, der: bytes, content: bytes | None = None) -> bytes:
        """The signed content. `content` is for a detached signature. Raises unless it is good."""
        arguments: list[Argument] = ["-D", "-i", self._file("signature.der", der)]
        if content is not None:
            arguments += ["-c", self._file("content", content)]
        report = self.tool("cmsutil", *arguments, "-h", "0", "-n").decode()
        assert "signer0.status=GoodSignature" in report, report
        return self.tool("cmsutil", *arguments)

    def tool(self, name: str, *arguments: Argument) -> bytes:
        """Runs certutil, pk12util or cmsutil on this profile."""
        env = {"LD_LIBRARY_PATH": str(LIBRARIES)}
        return run(name, "-d", f"sql:{self.directory}", *arguments, env=env).stdout

    def _file(self, name: str, data: bytes) -> Path:
        (self.directory / name).write_bytes(data)
        return self.directory / name
