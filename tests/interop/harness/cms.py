"""`postseal cms` on standard input, and just enough DER to write a message by hand."""

import json
from pathlib import Path
from typing import Any

from .paths import POSTSEAL, cert, key
from .process import Argument, run

TEXT = b"Content-Type: text/plain\r\n\r\nBinary too: \x00\xff\n" + b"and long. " * 500
TRUST: list[Argument] = ["--trust", cert("root")]
PASSWORD = "open sesame"
SECRET, SECRET_ID = "5a" * 32, "c0ffee"


def cms(command: str, *arguments: Argument, data: bytes) -> bytes:
    return run(POSTSEAL, "cms", command, *arguments, "-", stdin=data).stdout


def refusal(command: str, *arguments: Argument, data: bytes) -> str:
    """What a command says when it fails, as it must, with nothing on standard output."""
    done = run(POSTSEAL, "cms", command, *arguments, "-", stdin=data, check=False)
    assert (done.returncode, done.stdout) == (1, b""), done.stderr
    return done.stderr.decode()


def layers(data: bytes, *arguments: Argument) -> list[dict[str, Any]]:
    return list(json.loads(cms("inspect", "--json", *arguments, data=data))["layers"])


def saved(path: Path, content: str | bytes) -> Path:
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def to(who: str, folder: Path) -> list[Argument]:
    """The options that make a fixture, "password" or "secret" a recipient."""
    extra: dict[str, list[Argument]] = {
        "password": ["--iterations", 1000],
        "secret": ["--secret-key-id", SECRET_ID],
    }
    return [*by(who, folder), *extra[who]] if who in extra else ["--to", cert(who)]


def by(who: str, folder: Path) -> list[Argument]:
    """The options with which that recipient opens a message."""
    if who == "password":
        return ["--password-file", saved(folder / who, PASSWORD)]
    if who == "secret":
        return ["--secret-key-file", saved(folder / who, SECRET)]
    return ["--key", key(who), "--cert", cert(who)]


def tlv(tag: int, *parts: bytes) -> bytes:
    value = b"".join(parts)
    size = len(value)
    digits = size.to_bytes((size.bit_length() + 7) // 8)
    return bytes([tag, size] if size < 0x80 else [tag, 0x80 | len(digits), *digits]) + value


def oid(contents: str) -> bytes:
    return tlv(0x06, bytes.fromhex(contents))


def integer(value: int) -> bytes:
    return tlv(0x02, value.to_bytes(value.bit_length() // 8 + 1))
