"""A partner's certificate authority, run with `openssl ca`."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from .openssl import openssl
from .paths import key
from .process import Argument, Daemon

AUTHORITY = ["basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign,cRLSign"]
NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc"]


@dataclass(frozen=True)
class Issued:
    cert: Path
    key: Path

    @property
    def der(self) -> bytes:
        return ssl.PEM_cert_to_DER_cert(self.cert.read_text())

    def decrypt(self, message: bytes) -> bytes:
        return openssl("cms", "-decrypt", "-recip", self.cert, "-inkey", self.key, stdin=message)


class Authority:
    """A root, or an intermediate below `parent`."""

    def __init__(self, directory: Path, parent: "Authority | None" = None) -> None:
        directory.mkdir()
        self.directory = directory
        self.index = directory / "index.txt"
        self.index.touch()
        (directory / "number").write_text("01\n")
        own = Issued(directory / "ca.crt", directory / "ca.key")
        if parent:
            own = parent.issue(directory.name, *AUTHORITY)
        else:
            request: list[Argument] = ["req", "-x509", *NEW_KEY, "-subj", f"/CN={directory.name}"]
            openssl(*request, "-keyout", own.key, "-out", own.cert)
        self.own = own
        (directory / "ca.cnf").write_text(
            f"[ca]\ndefault_ca=it\n[it]\ndatabase={self.index}\nnew_certs_dir={directory}\n"
            f"certificate={own.cert}\nprivate_key={own.key}\ncrlnumber={directory}/number\n"
            "rand_serial=yes\nunique_subject=no\ndefault_md=sha256\ndefault_days=20\n"
            "default_crl_days=7\npolicy=any\n[any]\ncommonName=optional\nemailAddress=optional\n"
        )

    def person(self, address: str, *extensions: str) -> Issued:
        """All share one RSA key, since making one is slow."""
        names = f"subjectAltName=email:{address}"
        return self.issue(address, names, "extendedKeyUsage=emailProtection", *extensions, rsa=True)

    def issue(self, name: str, *extensions: str, rsa: bool = False) -> Issued:
        stem = self.directory / f"issued{len(self.index.read_text().splitlines())}"
        issued = Issued(stem.with_suffix(".crt"), key("rsa") if rsa else stem.with_suffix(".key"))
        keys: list[Argument] = ["-key", issued.key] if rsa else [*NEW_KEY, "-keyout", issued.key]
        request, options = stem.with_suffix(".csr"), stem.with_suffix(".ext")
        openssl("req", "-new", *keys, "-subj", f"/CN={name}", "-out", request)
        options.write_text("\n".join(extensions))
        self._ca("-batch", "-notext", "-in", request, "-extfile", options, "-out", issued.cert)
        return issued

    def copy(self, other: "Authority", *extensions: str, days: int = 20) -> Issued:
        """Certifies another authority's name and key, for which its public key would do."""
        stem = self.directory / f"issued{len(self.index.read_text().splitlines())}"
        issued = Issued(stem.with_suffix(".crt"), other.own.key)
        request, options = stem.with_suffix(".csr"), stem.with_suffix(".ext")
        openssl("x509", "-x509toreq", "-in", other.own.cert, "-key", issued.key, "-out", request)
        options.write_text("\n".join(extensions))
        files: list[Argument] = ["-in", request, "-extfile", options, "-out", issued.cert]
        self._ca("-batch", "-notext", "-days", days, *files)
        return issued

    def revoke(self, issued: Issued) -> None:
        self._ca("-revoke", issued.cert, "-crl_reason", "keyCompromise")

    def crl(self, *options: Argument) -> bytes:
        return openssl("crl", "-outform", "DER", stdin=self._ca("-gencrl", *options))

    def responder(self, port: int, signer: Issued) -> Daemon:
        """`openssl ocsp`, which notices when the index changes."""
        return Daemon(
            *("openssl", "ocsp", "-port", str(port), "-ignore_err", "-index", self.index),
            *("-CA", self.own.cert, "-rsigner", signer.cert, "-rkey", signer.key),
            log=self.directory / "ocsp.log",
            ports=[],
            banner="waiting for OCSP",
        )

    def _ca(self, *arguments: Argument) -> bytes:
        return openssl("ca", "-config", self.directory / "ca.cnf", *arguments)
