"""An SMTP server that accepts everything and remembers it."""

import email
import email.policy
import re
import socketserver
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from email.message import EmailMessage

from .process import PATIENCE, free_port, wait_until

EXTENSIONS = ["PIPELINING", "8BITMIME", "SMTPUTF8", "DSN", "SIZE", "ENHANCEDSTATUSCODES"]


@dataclass(frozen=True)
class Delivery:
    """One accepted transaction. `commands` holds its XFORWARD, MAIL and RCPT lines."""

    sender: str
    recipients: list[str]
    data: bytes
    commands: list[str]

    @property
    def message(self) -> EmailMessage:
        return email.message_from_bytes(self.data, policy=email.policy.default)


class NextHop:
    """Serves from construction until `stop`.

    `refuse` maps a recipient to its RCPT reply, and `delay` is the seconds that a message takes.
    `refuse_text` maps one to the reply after the text, and `hang` to an event that the reply awaits.
    Without "DSN" among the `extensions`, Postfix itself reports success to a sender who asks.
    """

    def __init__(self) -> None:
        self.port = free_port()
        self.deliveries: list[Delivery] = []
        self.refuse: dict[str, str] = {}
        self.refuse_text: dict[str, str] = {}
        self.hang: dict[str, threading.Event] = {}
        self.delay = 0.0
        self.extensions = list(EXTENSIONS)
        self._server = _Server(self)
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    def to(self, recipient: str) -> list[Delivery]:
        """What has come for this recipient so far."""
        return [each for each in self.deliveries if recipient in each.recipients]

    def take(self, recipient: str) -> Delivery:
        """Waits for the next delivery to this recipient, and forgets that they got it."""
        found = wait_until(lambda: self.to(recipient), f"mail to {recipient}")[0]
        others = [each for each in found.recipients if each != recipient]
        self.deliveries[self.deliveries.index(found)] = Delivery(
            found.sender, others, found.data if others else b"", found.commands
        )
        return found

    def stop(self) -> None:
        self._server.shutdown()
        self._server.server_close()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, hop: NextHop) -> None:
        super().__init__(("127.0.0.1", hop.port), _Session)
        self.hop = hop


class _Session(socketserver.StreamRequestHandler):
    server: _Server
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with suppress(ConnectionError):
            self._reset()
            self._say("220 next-hop.test ESMTP")
            while line := self.rfile.readline().decode(errors="replace").rstrip("\r\n"):
                self._say(self._answer(line))
                if line.upper() == "QUIT":
                    break

    def _answer(self, line: str) -> str:
        verb = line.split(" ")[0].upper()
        path = re.search("<(.*?)>", line)
        if verb == "EHLO":
            lines = ["next-hop.test", *self.server.hop.extensions]
            offers = "".join(f"250-{each}\r\n" for each in lines)
            return offers + "250 XFORWARD NAME ADDR PORT PROTO HELO IDENT SOURCE"
        if verb == "DATA":
            return self._receive() if self.recipients else "554 5.5.1 No valid recipients"
        if verb == "QUIT":
            return "221 2.0.0 Bye"
        self.commands.append(line)
        if verb == "RSET":
            self._reset()
        elif verb == "MAIL" and path:
            self.sender = path[1]
        elif verb == "RCPT" and path:
            if refusal := self.server.hop.refuse.get(path[1]):
                return refusal
            self.recipients.append(path[1])
        elif verb not in ("HELO", "NOOP", "XFORWARD"):
            return "500 5.5.2 Not understood"
        return "250 2.0.0 Ok"

    def _receive(self) -> str:
        self._say("354 Go ahead")
        lines = []
        while (line := self.rfile.readline()) != b".\r\n":
            if not line:
                raise ConnectionError("closed during DATA")
            lines.append(line.removeprefix(b"."))
        hop, recipients = self.server.hop, set(self.recipients)
        time.sleep(hop.delay)
        for recipient in recipients & hop.hang.keys():
            hop.hang[recipient].wait(PATIENCE)
        for recipient in recipients & hop.refuse_text.keys():
            self._reset()
            return hop.refuse_text[recipient]
        delivery = Delivery(self.sender, self.recipients, b"".join(lines), self.commands)
        hop.deliveries.append(delivery)
        self._reset()
        return "250 2.0.0 Recorded"

    def _reset(self) -> None:
        self.sender = ""
        self.recipients: list[str] = []
        self.commands: list[str] = []

    def _say(self, reply: str) -> None:
        self.wfile.write(reply.encode() + b"\r\n")
