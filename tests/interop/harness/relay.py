"""What stands between Postfix and several nodes: a balancer, and a link that can fail."""

import itertools
import socket
import socketserver
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from .process import Daemon, free_port

# Seconds: longer than a node waits before it starts a message's next copy.
LAG = 2.5


def haproxy(directory: Path, port: int, nodes: Sequence[int]) -> Daemon:
    """Gives each connection to the next node, or to another if that one is down."""
    directory.mkdir()
    config = directory / "haproxy.cfg"
    config.write_text(
        f"global\n nbthread 1\n maxconn 200\n stats socket {directory}/admin level admin\n"
        f"listen postseal\n mode tcp\n bind 127.0.0.1:{port}\n"
        " timeout connect 5s\n timeout client 10m\n timeout server 10m\n"
        " retries 1\n option redispatch 1\n"
        + "".join(f" server node{node} 127.0.0.1:{node}\n" for node in nodes)
    )
    return Daemon("/usr/sbin/haproxy", "-db", "-f", config, log=directory / "log", ports=[port])


def cut_sessions(directory: Path, nodes: Sequence[int]) -> None:
    """Has the HAProxy in `directory` close every connection to these nodes."""
    with socket.socket(socket.AF_UNIX) as admin:
        admin.connect(str(directory / "admin"))
        commands = (f"shutdown sessions server postseal/node{node}" for node in nodes)
        admin.sendall(";".join(commands).encode() + b"\n")
        with admin.makefile() as answer:
            assert not answer.read().strip(), "HAProxy refused the command"


class FailingLink(socketserver.ThreadingTCPServer):
    """Passes SMTP on to a port. While `fault` is (action, stage), it fails there instead.

    Actions: "drops", "stalls", "defers", "rations" (defers two in three), "narrows" (takes one
    recipient in a transaction), "lags" (waits, and goes on) and "holds" (until the fault ends).
    Stages: "greeting", a command's name, "body", "dot" (before the server sees it) and "reply"
    (after the server has accepted the message).
    """

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, target: int, stall: float) -> None:
        self.port = free_port()
        super().__init__(("127.0.0.1", self.port), _Session)
        self.target = target
        self.stall = stall
        self.fault: tuple[str, str] | None = None
        self.failures = 0
        self.turns = itertools.count()
        # The number of recipients of each message whose acceptance never reached the client.
        self.lost_replies: list[int] = []
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()


class _Session(socketserver.StreamRequestHandler):
    server: FailingLink
    disable_nagle_algorithm = True
    recipients = 0

    def handle(self) -> None:
        address = ("127.0.0.1", self.server.target)
        with suppress(OSError), socket.create_connection(address) as self.upstream:
            self.replies: BinaryIO = self.upstream.makefile("rb")
            with self.replies:
                self.wfile.write(self._exchange("greeting", b""))
                while command := self.rfile.readline():
                    reply = self._exchange(command.split()[0].decode(), command)
                    if command.startswith(b"MAIL"):
                        self.recipients = 0
                    self.recipients += command.startswith(b"RCPT") and reply.startswith(b"250")
                    self.wfile.write(reply)
                    if reply.startswith(b"354"):
                        self.wfile.write(self._message())

    def _message(self) -> bytes:
        lines = []
        while (line := self.rfile.readline()) != b".\r\n":
            if not line:
                raise ConnectionError("closed during DATA")
            lines.append(line)
            if len(lines) == 20:
                self._failure("body")
        if refusal := self._failure("dot"):
            # Hanging up is the only way to take a message back from the real server.
            self.wfile.write(refusal)
            raise ConnectionError("deferred")
        reply = self._exchange("", b"".join([*lines, line]))
        try:
            return self._failure("reply") or reply
        except ConnectionError:
            self.server.lost_replies.append(self.recipients)
            raise

    def _exchange(self, stage: str, data: bytes) -> bytes:
        if refusal := self._failure(stage):
            return refusal
        self.upstream.sendall(data)
        lines = [self.replies.readline()]
        while lines[-1][3:4] == b"-":
            lines.append(self.replies.readline())
        if not lines[-1]:
            raise ConnectionError("the server hung up")
        return b"".join(lines)

    def _failure(self, stage: str) -> bytes | None:
        action, at = self.server.fault or (None, None)
        if at in ("greeting", "EHLO") and stage not in ("greeting", "EHLO"):
            raise ConnectionError("a session that is reused would never meet this fault")
        if at != stage:
            return None
        if action == "narrows" and not self.recipients:
            return None
        if action == "rations" and next(self.server.turns) % 3 == 0:
            return None
        self.server.failures += 1
        if action == "narrows":
            return b"452 4.5.3 Too many recipients\r\n"
        if action == "rations":
            return b"450 4.7.1 Too much mail\r\n"
        if action in ("lags", "holds"):
            time.sleep(LAG if action == "lags" else 0)
            while self.server.fault == ("holds", at):
                time.sleep(0.02)
            return None
        if action == "defers":
            return b"451 4.3.0 Not now\r\n"
        if action == "stalls":
            time.sleep(self.server.stall)
        raise ConnectionError(action)
