"""OpenSSL as a correspondent. Names are those of tests/fixtures."""

from pathlib import Path

from .mail import crlf
from .paths import cert, key
from .process import Argument, run


def openssl(*arguments: Argument, stdin: bytes = b"") -> bytes:
    return run("openssl", *arguments, stdin=stdin).stdout


def decrypt(message: bytes, name: str) -> bytes:
    """The entity inside a whole mail."""
    return openssl("cms", "-decrypt", "-recip", cert(name), "-inkey", key(name), stdin=message)


def verify(message: bytes, root: Path | None = None) -> bytes:
    """The entity that a whole mail's signature covers, checked up to the root."""
    return openssl("cms", "-verify", "-CAfile", root or cert("root"), stdin=message)


def encrypt(entity: bytes, *names: str, cipher: str = "aes-256-cbc") -> bytes:
    """MIME fields and a body: put From and To in front to make a mail."""
    recipients = [cert(name) for name in names]
    return crlf(openssl("cms", "-encrypt", "-binary", f"-{cipher}", *recipients, stdin=entity))


def sign(entity: bytes, name: str, *options: Argument) -> bytes:
    """Like `encrypt`. The option "-nodetach" makes the signature opaque."""
    signer: list[Argument] = ["-signer", cert(name), "-inkey", key(name)]
    return crlf(openssl("cms", "-sign", *signer, *options, stdin=entity))


def describe(message: bytes) -> str:
    """Every field of the CMS object in a whole mail."""
    return openssl("cms", "-cmsout", "-print", stdin=message).decode()
