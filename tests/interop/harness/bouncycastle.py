"""Debian's Bouncy Castle, in one Java process that answers many requests."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from .paths import FIXTURES

JARS = [f"/usr/share/java/{name}.jar" for name in ("bcprov", "bcpkix", "bcutil")]


class BouncyCastle(Protocol):
    """Takes the words of a request that BouncyCastle.java knows, and a message."""

    def __call__(self, *words: str, data: bytes) -> bytes: ...


@contextmanager
def start() -> Iterator[BouncyCastle]:
    source = Path(__file__).with_name("BouncyCastle.java")
    command = ["java", "-XX:TieredStopAtLevel=1", "-cp", ":".join(JARS), str(source)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=FIXTURES, stdin=pipe, stdout=pipe, text=True) as java:

        def ask(*words: str, data: bytes) -> bytes:
            assert java.stdin and java.stdout
            print(*words, data.hex(), sep="\t", file=java.stdin, flush=True)
            status, _, answer = java.stdout.readline().partition(" ")
            assert status == "ok", f"Bouncy Castle, asked to {' '.join(words)}: {answer}"
            return bytes.fromhex(answer)

        yield ask
