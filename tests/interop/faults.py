"""The fault run: numbered mail through a real Postfix and two nodes, while things break.

    target/venv/bin/python tests/interop/faults.py --setup lmtp --messages 20000

The mail goes in rounds, each with one fault. The seed fixes the messages and the order of the
faults; which message meets which is up to the scheduler. Policy is the default, opportunistic one,
so a failure that was taken for "no certificate" would show as mail in clear.
"""

import argparse
import io
import math
import random
import re
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa, x25519
from cryptography.hazmat.primitives.serialization import pkcs7

from harness import mail, rfc8418
from harness.nexthop import Delivery
from harness.paths import cert, key
from harness.postfix import QUEUES, SETUPS
from harness.postgres import Postgres
from harness.process import wait_until
from harness.relay import FailingLink, cut_sessions, haproxy
from harness.slapd import Slapd
from harness.stage import Stage

SENDER = "alice@example.com"
IMPORTED = ["rsa@partner.example", "x25519@partner.example", "x448@partner.example"]
CLIENTS = 4
# People whom a round is the first to write to, so that no cache hides slapd's absence.
NEWCOMERS = 8
# Seconds that the nodes wait for their next hop, and that one round may take to get through.
NEXT_HOP_TIMEOUT, ROUND_TIMEOUT = 3, 180

LINK_FAULTS = [
    *(("drops", at) for at in ("greeting", "EHLO", "MAIL", "RCPT", "DATA", "body", "dot", "reply")),
    *(("defers", at) for at in ("MAIL", "RCPT", "DATA", "dot")),
    *(("stalls", at) for at in ("RCPT", "reply")),
    ("rations", "MAIL"),
    ("narrows", "RCPT"),
    ("lags", "reply"),
]
# What may make a duplicate, and what may not.
KILL, LOST_REPLY, OTHER = "a kill", "a lost final reply", "another cause"


@dataclass
class Letter:
    number: int
    to: list[str]
    data: bytes
    # Those for whom Postfix has not yet said 250.
    unsent: list[str]


@dataclass
class Report:
    """Counted by recipient at the far end, where every copy is decrypted."""

    messages: int = 0
    deliveries: int = 0
    lost: int = 0
    clear: int = 0
    duplicates: Counter[str] = field(default_factory=Counter)
    # For each fault, how often Postfix or its client had to try again, and how often the link
    # failed. A node gets over some failures by itself.
    retries: Counter[str] = field(default_factory=Counter)
    failures: Counter[str] = field(default_factory=Counter)

    def __str__(self) -> str:
        lines = [
            f"{name:36}{retries:6} retries{self.failures[name]:6} link failures"
            for name, retries in sorted(self.retries.items())
        ]
        total = (
            f"{self.messages} messages, {self.deliveries} deliveries: "
            f"{self.lost} lost, {self.clear} in clear; duplicates from "
        )
        total += ", ".join(f"{why}: {self.duplicates[why]}" for why in (KILL, LOST_REPLY, OTHER))
        return "\n".join([*lines, total])


def main() -> int:
    parser = argparse.ArgumentParser(description="Send mail while things break, and count it.")
    parser.add_argument("--setup", choices=SETUPS, default="lmtp")
    parser.add_argument("--messages", type=int, default=20_000)
    parser.add_argument("--per-round", type=int, default=250)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rounds = math.ceil(options.messages / options.per_round)
    logs, passed = io.StringIO(), False
    try:
        with redirect_stdout(logs), Stage() as stage:
            report = Run(stage, options.setup, rounds, options.seed).play(options.per_round)
        print(report)
        passed = report.lost == report.clear == report.duplicates[OTHER] == 0
    finally:
        if not passed:
            print(logs.getvalue(), file=sys.stderr)
    return 0 if passed else 1


class Run:
    """Postfix, HAProxy, two nodes on PostgreSQL and slapd, the failing link, and Postfix again."""

    def __init__(self, stage: Stage, setup: str, rounds: int, seed: int) -> None:
        self.rounds = rounds
        self.random = random.Random(seed)
        self.hop = stage.hop()
        self.postfix = stage.postfix(self.hop.port, setup, "screened")
        self.postfix.settings |= {"transport_retry_time": "1s", "smtpd_hard_error_limit": "1000"}
        self.link = FailingLink(self.postfix.ports[10026], stall=NEXT_HOP_TIMEOUT + 1)
        stage.callback(self.link.stop)
        self.postgres = stage.postgres()
        self.slapd = start_directory(stage, rounds * NEWCOMERS)

        self.nodes = [stage.site(), stage.site()]
        for node in self.nodes:
            node.settings["database"] = self.postgres.url()
            node.settings["master_key"] = str(stage.directory / "master.key")
            node.listen(SETUPS[setup], "outbound", self.link.port)
            node.tables.append(f'[limits]\nnext_hop_timeout = "{NEXT_HOP_TIMEOUT}s"')
            node.tables.append(self.slapd.toml())
        self.nodes[0].run("trust", "add", cert("root"))
        self.nodes[0].run("cert", "import", *(cert(each.split("@")[0]) for each in IMPORTED))
        for node in self.nodes:
            node.start()
        ports = [node.ports[0] for node in self.nodes]
        self.balancer = stage.folder("haproxy")
        stage.callback(haproxy(self.balancer, self.postfix.ports[10025], ports).stop)
        self.postfix.start()

    def faults(self) -> dict[str, tuple[Callable[[], AbstractContextManager[None]], float]]:
        """Each fault, and its length in seconds."""
        return {
            "one node is killed": (partial(self.killed, 1), 0.5),
            "both nodes are killed": (partial(self.killed, 2), 0.5),
            # Longer than the nodes go on trusting what they have cached.
            "PostgreSQL is down": (partial(self.stopped, self.postgres), 4.0),
            "slapd is down": (partial(self.stopped, self.slapd), 1.0),
            "the clients give up": (partial(self.given_up), 1.0),
        } | {
            f"the next hop {action} at {at}": (partial(self.failing, action, at), 1.0)
            for action, at in LINK_FAULTS
        }

    def play(self, per_round: int) -> Report:
        faults = self.faults()
        report = Report()
        waiting: list[str] = []
        for round in range(self.rounds):
            waiting = waiting or self.random.sample(list(faults), len(faults))
            name = waiting.pop()
            batch = [self.write(round, place, per_round) for place in range(per_round)]
            self.link.lost_replies.clear()
            report.retries[name] += self.play_round(batch, *faults[name])
            report.failures[name] += self.link.failures - report.failures.total()
            deliveries, self.hop.deliveries = self.hop.deliveries, []
            duplicates = count(batch, deliveries, report)
            # A lost reply explains one duplicate for each recipient of that copy, and no more.
            explained = min(duplicates, sum(self.link.lost_replies))
            report.duplicates[LOST_REPLY] += explained
            report.duplicates[KILL if "killed" in name else OTHER] += duplicates - explained
        return report

    def write(self, round: int, place: int, per_round: int) -> Letter:
        """Most letters have a blind copy, which a milter must send through the next hop."""
        number = round * per_round + place
        newcomer = person(round * NEWCOMERS + place * NEWCOMERS // per_round)
        to = self.random.sample([*IMPORTED, newcomer, newcomer], self.random.choice([1, 2, 2, 3]))
        visible = to[: self.random.choice([1, 1, 3])]
        filler = f"{mail.TEXT}\n" * self.random.choice([30, 30, 300, 3000])
        data = mail.compose(SENDER, visible, f"Letter {number}\n{filler}End {number}")
        to = list(dict.fromkeys(to))
        return Letter(number, to, data, unsent=to)

    def play_round(
        self, batch: list[Letter], fault: Callable[[], AbstractContextManager[None]], length: float
    ) -> int:
        """Spreads the letters over the fault, sees them all through, and counts the retries."""
        deferred = self.postfix.log().count("status=deferred")
        lead = 0.2
        with ThreadPoolExecutor(CLIENTS) as pool:
            shares = [batch[client::CLIENTS] for client in range(CLIENTS)]
            results = pool.map(partial(self.submit, seconds=lead + length), shares)
            time.sleep(lead)
            with fault():
                time.sleep(length)
            retries = sum(results)

        deadline = time.monotonic() + ROUND_TIMEOUT
        while unsent := [letter for letter in batch if letter.unsent]:
            assert time.monotonic() < deadline, f"{len(unsent)} letters are still being refused"
            time.sleep(0.2)
            retries += self.submit(unsent, 0)
        while self.postfix.count(*QUEUES):
            assert time.monotonic() < deadline, "Postfix's queue does not empty"
            self.postfix.command("postqueue", "-f")
            self.postfix.settle()
            time.sleep(0.2)
        return retries + self.postfix.log().count("status=deferred") - deferred

    def submit(self, letters: list[Letter], seconds: float) -> int:
        """Tries each letter once, as a mail server would, and returns how many must wait."""
        start = time.monotonic()
        pending = list(enumerate(letters))
        while pending:
            place, letter = pending.pop(0)
            # After a failure, a new session: a milter's is of no use once it has broken.
            with suppress(OSError), self.postfix.login(None) as client:
                while True:
                    time.sleep(max(0, start + seconds * place / len(letters) - time.monotonic()))
                    sent = mail.transact(client, SENDER, letter.unsent, letter.data)
                    replies = list(sent.refused.values())
                    # See "A proxy that comes back" in docs/postfix.md.
                    came_back = self.postfix.outbound == "proxy" and sent.refused
                    if not (came_back and sent.reply.startswith("354 ")):
                        replies.append(sent.reply)
                    for reply in replies:
                        assert reply[0] in "24", f"letter {letter.number} was refused: {reply}"
                    if sent.reply.startswith("250"):
                        letter.unsent = list(sent.refused)
                    if not (sent.accepted and pending):
                        break
                    place, letter = pending.pop(0)
        return sum(bool(letter.unsent) for letter in letters)

    @contextmanager
    def killed(self, how_many: int) -> Iterator[None]:
        victims = self.random.sample(self.nodes, how_many)
        for node in victims:
            assert node.stop(signal.SIGKILL) == -signal.SIGKILL, "a node had ended by itself"
        yield
        for node in victims:
            node.start()

    @contextmanager
    def stopped(self, server: Postgres | Slapd) -> Iterator[None]:
        server.stop()
        yield
        server.start()

    @contextmanager
    def failing(self, action: str, at: str) -> Iterator[None]:
        before = self.link.failures
        self.link.fault = (action, at)
        yield
        # On a busy machine, the mail may not have got this far yet.
        with suppress(TimeoutError):
            wait_until(lambda: self.link.failures > before, "the fault to strike", 10)
        self.link.fault = None

    @contextmanager
    def given_up(self) -> Iterator[None]:
        """Postfix's connections close while the next hop has yet to answer final dots."""
        with self.failing("holds", "reply"):
            yield
            cut_sessions(self.balancer, [node.ports[0] for node in self.nodes])
            time.sleep(0.5)


def person(number: int) -> str:
    return f"person{number}@directory.example"


def start_directory(stage: Stage, people: int) -> Slapd:
    """Everyone has a certificate of their own, for the one key that the far end holds."""
    root = x509.load_pem_x509_certificate(cert("root").read_bytes())
    root_key = serialization.load_pem_private_key(key("root").read_bytes(), None)
    public = x509.load_pem_x509_certificate(cert("x25519").read_bytes()).public_key()
    assert isinstance(root_key, rsa.RSAPrivateKey) and isinstance(public, x25519.X25519PublicKey)
    now = datetime.now(UTC)

    def issue(address: str) -> bytes:
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, address)])
        serial, day = x509.random_serial_number(), timedelta(days=1)
        return (
            x509.CertificateBuilder(root.subject, subject, public, serial, now - day, now + day)
            .add_extension(x509.SubjectAlternativeName([x509.RFC822Name(address)]), False)
            .sign(root_key, hashes.SHA256())
            .public_bytes(serialization.Encoding.DER)
        )

    slapd = Slapd(stage.folder("slapd"))
    stage.callback(slapd.stop)
    slapd.start()
    slapd.add_people({person(number): [issue(person(number))] for number in range(people)})
    return slapd


def count(letters: list[Letter], deliveries: list[Delivery], report: Report) -> int:
    """Returns the duplicates. Only a whole letter that its recipient's key opens has arrived."""
    expected = {(letter.number, each) for letter in letters for each in letter.to}
    arrived: Counter[tuple[int, str]] = Counter()
    rsa_certificate = x509.load_pem_x509_certificate(cert("rsa").read_bytes())
    rsa_key = serialization.load_pem_private_key(key("rsa").read_bytes(), None)
    assert isinstance(rsa_key, rsa.RSAPrivateKey)

    for delivery in deliveries:
        for recipient in delivery.recipients:
            name = recipient.split("@")[0]
            if mail.TEXT.encode() in delivery.data:
                report.clear += 1
                text = delivery.data
            elif not delivery.sender or name == "postmaster":
                continue  # A notice from Postfix. If it is a bounce, its letter counts as lost.
            elif name == "rsa":
                der = mail.cms(delivery.data)
                text = pkcs7.pkcs7_decrypt_der(der, rsa_certificate, rsa_key, [])
            else:
                fixture = "x448" if name == "x448" else "x25519"
                text = rfc8418.decrypt(mail.cms(delivery.data), key(fixture)).content
            if whole := re.search(rb"(?s)\nLetter (\d+)\r\n.*\nEnd \1\r\n\Z", text):
                arrived[int(whole[1]), recipient] += 1

    assert set(arrived) <= expected, "a letter reached someone it was not for"
    report.messages += len(letters)
    report.deliveries += len(expected)
    report.lost += len(expected - set(arrived))
    return arrived.total() - len(arrived)


if __name__ == "__main__":
    sys.exit(main())
