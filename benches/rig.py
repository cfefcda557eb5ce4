"""What the benchmark's rows are made of: messages, the two ends, and the things between them."""

import base64
import random
import re
import socket
import ssl
import statistics
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from harness.paths import cert, key
from harness.postfix import Postfix
from harness.process import Daemon, free_port, open_directory, run, wait_until
from harness.site import Site

KB, MB = 1000, 1000_000
# The gateway holds a key for SIGNER, and none for SENDER.
SENDER, SIGNER = "office@example.com", "alice@example.com"
X25519, X448, RSA = (f"{name}@partner.example" for name in ("x25519", "x448", "rsa"))
ROUNDS = 7
# What is left of a line of base64 once it is decoded.
DECODED = 57 / 78

HAPROXY = """
defaults
  mode tcp
  timeout connect 5s
  timeout client 60s
  timeout server 60s
listen relay
  bind 127.0.0.1:{port}
  server sink 127.0.0.1:{sink}
"""


@dataclass
class Load:
    """A message, in a file with LF line ends as smtp-source wants it, and its envelope."""

    file: Path
    sender: str
    to: Sequence[str]

    def source(self, port: int, count: int, sessions: int = 8) -> list[str]:
        """The command that sends it. smtp-source can name only the first recipient."""
        options = f"-d -s {sessions} -m {count} -f {self.sender} -t {self.to[0]} -F {self.file}"
        return ["/usr/sbin/smtp-source", *options.split(), f"127.0.0.1:{port}"]

    def wire(self) -> bytes:
        return self.file.read_bytes().replace(b"\n", b"\r\n") + b".\r\n"


@dataclass
class Relay:
    """Something that mail passes through."""

    port: int
    pid: int
    site: Site | None = None

    def cpu(self) -> float:
        """Seconds, user and system, of all its threads."""
        # The clock of another process, as clock_getcpuclockid(3) makes it.
        return time.clock_gettime((~self.pid << 3) | 2)

    def memory(self, field: str) -> int:
        """Bytes: "VmRSS" now, or "VmHWM" at the peak."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024

    def expect(self, outcome: str, signed: Collection[bool] = (False,)) -> Counter[str]:
        """A figure counts only if every message really had this outcome. Counts by recipient."""
        assert self.site
        with (self.site.directory / "serve.log").open("r+") as file:
            lines = re.findall(r"to=<(.*?)> outcome=(\w+) .*?signed=(\w+)", file.read())
            file.truncate(0)
        seen = {(result, was_signed == "true") for _, result, was_signed in lines}
        assert seen == {(outcome, each) for each in signed}, f"unexpected in the log: {seen}"
        return Counter(to for to, *_ in lines)


@dataclass
class Cost:
    """Of one message: the relay's CPU seconds, and the elapsed seconds."""

    cpu: float
    elapsed: float


class Client:
    """One SMTP connection that pipelines its envelope, as Postfix does."""

    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.replies = self.socket.makefile("rb")
        self._expect(1)
        self.socket.sendall(b"EHLO bench.example\r\n")
        self._expect(1)

    def send(self, load: Load, wire: bytes) -> None:
        recipients = "".join(f"RCPT TO:<{to}>\r\n" for to in load.to)
        self.socket.sendall(f"MAIL FROM:<{load.sender}>\r\n{recipients}DATA\r\n".encode())
        self._expect(len(load.to) + 2)
        self.socket.sendall(wire)
        self._expect(1)

    def _expect(self, count: int) -> None:
        while count:
            line = self.replies.readline()
            assert line.startswith((b"2", b"3")), line
            count -= line[3:4] != b"-"


class Rig(ExitStack):
    """Everything that one row starts, stopped again at its end."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = self.enter_context(open_directory())
        self.sink = self.new_sink()

    def new_sink(self) -> int:
        port = free_port()
        self.start("/usr/sbin/smtp-sink", "-u", "nobody", f"127.0.0.1:{port}", "256", port=port)
        return port

    def start(self, *command: str | Path, port: int | None = None) -> Daemon:
        daemon = Daemon(*command, log=self.path("log"), ports=[port] if port else [])
        self.callback(daemon.stop)
        return daemon

    def path(self, kind: str) -> Path:
        return self.folder / f"{len(list(self.folder.iterdir()))}.{kind}"

    def load(self, size: int, to: Sequence[str], sender: str = SENDER, blind: bool = False) -> Load:
        """A message that is mostly one attachment, as large mail is."""
        shown = "undisclosed-recipients:;" if blind else ",\n ".join(to)
        header = (
            f"From: {sender}\nTo: {shown}\nSubject: Figures\nMessage-ID: <1@example.com>\n"
            "MIME-Version: 1.0\nContent-Type: application/octet-stream\n"
            "Content-Transfer-Encoding: base64\n\n"
        )
        file = self.path("eml")
        body = base64.encodebytes(random.Random(0).randbytes(int(size * DECODED)))
        file.write_bytes(header.encode() + body)
        return Load(file, sender, to)

    def encrypted(self, size: int, to: str, reader: str) -> Load:
        """A partner's message, in AES-GCM for a fixture's key."""
        content = self.load(int(size * DECODED), [to]).file.read_bytes().replace(b"\n", b"\r\n")
        der = self.site().run(
            "cms", "encrypt", "--to", cert(reader), "--cipher", "aes-256-gcm", "-", stdin=content
        )
        header = (
            f"From: {RSA}\nTo: {to}\nSubject: Figures\nContent-Transfer-Encoding: base64\n"
            "Content-Type: application/pkcs7-mime; smime-type=authEnveloped-data\n\n"
        )
        file = self.path("eml")
        file.write_bytes(header.encode() + base64.encodebytes(der.stdout))
        return Load(file, RSA, [to])

    def haproxy(self) -> Relay:
        port, config = free_port(), self.path("cfg")
        config.write_text(HAPROXY.format(port=port, sink=self.sink))
        return Relay(
            port, self.start("/usr/sbin/haproxy", "-db", "-f", config, port=port).process.pid
        )

    def site(self) -> Site:
        site = Site(self.path("site"))
        self.callback(site.stop)
        return site

    def postseal(
        self,
        protocol: str = "smtp",
        direction: str = "outbound",
        prepare: Callable[[Site], object] = lambda _: None,
    ) -> Relay:
        """With the default log and events."""
        site = self.site()
        port = site.listen(protocol, direction, self.sink)
        site.run("cert", "import", cert("x25519"), cert("x448"), cert("rsa"))
        site.run("key", "import", key("alice"), "--cert", cert("alice"))
        site.run("key", "import", key("bob"), "--cert", cert("bob"))
        site.run("allow", "add", RSA)
        prepare(site)
        site.start()
        assert site.server
        return Relay(port, site.server.process.pid, site)

    def postfix(self, milter: Relay | None) -> Postfix:
        """A stock Postfix that relays to the sink."""
        postfix = Postfix(self.path("postfix"), self.sink, outbound=None)
        postfix.settings["smtpd_milters"] = f"inet:127.0.0.1:{milter.port}" if milter else ""
        self.callback(postfix.stop)
        postfix.start()
        return postfix

    def crowd(self, count: int) -> Iterator[Path]:
        """Files of X25519 certificates for `member(n)`. Imports need no valid signature."""
        template = ssl.PEM_cert_to_DER_cert(cert("x25519").read_text())
        for start in range(0, count, 100_000):
            file = self.path("pem")
            with file.open("w") as bundle:
                for number in range(start, min(count, start + 100_000)):
                    der = template.replace(X25519.encode(), member(number).encode())
                    bundle.write(ssl.DER_cert_to_PEM_cert(der))
            yield file
            file.write_text("")


def member(number: int) -> str:
    """As long as the address that it replaces in the certificate."""
    return f"{number:06}@partner.example"


def cost(relay: Relay, count: int, work: Callable[[], object]) -> Cost:
    cpu, start = relay.cpu(), time.perf_counter()
    work()
    elapsed = time.perf_counter() - start
    # Events are written afterwards, in batches, and belong to the cost.
    time.sleep(0.7 if relay.site else 0)
    return Cost((relay.cpu() - cpu) / count, elapsed / count)


def flood(relay: Relay, load: Load, count: int) -> Cost:
    return cost(relay, count, lambda: run(*load.source(relay.port, count)))


def repeat(relay: Relay, client: Client, load: Load, count: int) -> Cost:
    wire = load.wire()

    def work() -> None:
        for _ in range(count):
            client.send(load, wire)

    return cost(relay, count, work)


def through(postfix: Postfix, milter: Relay, load: Load, count: int) -> Cost:
    """Until the last message has left Postfix's queue."""

    def work() -> None:
        run(*load.source(postfix.ports[25], count))
        wait_until(lambda: not postfix.count("incoming", "active"), "the queue to drain")
        assert not postfix.count("deferred"), postfix.log()[-2000:]

    return cost(milter, count, work)


def side_by_side(*measures: Callable[[], Cost]) -> list[Cost]:
    """The median of each, taken in turns so that a noisy moment hits all alike."""
    rounds = [[measure() for measure in measures] for _ in range(ROUNDS)]
    return [
        Cost(statistics.median(c.cpu for c in costs), statistics.median(c.elapsed for c in costs))
        for costs in zip(*rounds, strict=True)
    ]
