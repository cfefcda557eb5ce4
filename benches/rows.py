"""The benchmark's rows. Each yields what it measured, beside its baseline and its target."""

import os
import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from rig import (
    DECODED,
    KB,
    MB,
    RSA,
    SIGNER,
    X448,
    X25519,
    Client,
    Cost,
    Load,
    Relay,
    Rig,
    cost,
    flood,
    member,
    repeat,
    side_by_side,
    through,
)

from harness.process import run
from harness.site import Site

BOB, CAROL = "bob@example.com", "carol@example.com"


@dataclass
class Given:
    """What comes from outside the rows."""

    # Built from benches/primitives.rs.
    primitives: Path
    peer: Relay | None

    def bare(self, counts: Mapping[str, float]) -> Cost:
        """Of so many of each primitive, timed now: a shared machine's speed drifts."""
        lines = map(str.split, run(self.primitives, *counts).stdout.decode().splitlines())
        seconds = sum(counts[name] * float(micros) / 1e6 for name, micros in lines)
        return Cost(seconds, seconds)


@dataclass
class Figure:
    work: str
    ours: float
    baseline_name: str
    baseline: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None


def rate(work: str, ours: Cost, name: str, baseline: Cost, at_least: float | None = None) -> Figure:
    return Figure(work, 1 / ours.elapsed, name, 1 / baseline.elapsed, "/s", at_least=at_least)


def relay(rig: Rig, _: Given) -> Iterator[Figure]:
    ours, haproxy = rig.postseal(), rig.haproxy()
    direct = Relay(rig.sink, os.getpid())
    small, large = rig.load(10 * KB, [X25519]), rig.load(MB, [X25519])
    us, floor, straight = side_by_side(
        *(partial(flood, r, small, 5000) for r in (ours, haproxy, direct))
    )
    yield Figure("CPU, 10 kB to X25519", us.cpu, "HAProxy", floor.cpu, "s", at_most=2.5)
    yield rate("Rate, 10 kB to X25519", us, "source to sink", straight, at_least=0.6)
    yield rate("Rate, 10 kB to X25519", us, "HAProxy", floor)
    us, floor = side_by_side(*(partial(flood, r, large, 150) for r in (ours, haproxy)))
    yield Figure("CPU, 1 MB to X25519", us.cpu, "HAProxy", floor.cpu, "s", at_most=2)
    ours.expect("encrypted")


def milter(rig: Rig, given: Given) -> Iterator[Figure]:
    ours, peers = rig.postseal("milter"), [given.peer] if given.peer else []
    paths = [partial(through, rig.postfix(milter), milter) for milter in (ours, *peers)]
    alone = partial(through, rig.postfix(None), Relay(0, os.getpid()))
    # With no certificate for the recipient, Postfix has nothing to edit.
    idle = rig.postseal("milter")
    unedited = partial(through, rig.postfix(idle), idle, rig.load(10 * KB, [CAROL]), 1000)

    load = rig.load(10 * KB, [RSA])
    floor, stock, us, *others = side_by_side(
        unedited, *(partial(path, load, 1000) for path in (alone, *paths))
    )
    work = "Rate, Postfix and milter, 10 kB to RSA"
    yield rate(work, us, "Postfix alone", stock, at_least=0.8)
    yield rate(work, us, "a milter that edits nothing", floor)
    for peer in others:
        yield rate(work, us, "the peer", peer)
        yield Figure("Milter CPU, 10 kB to RSA", us.cpu, "the peer", peer.cpu, "s", at_most=1 / 5)

    load, cbc = rig.load(MB, [RSA]), partial(given.bare, {"rsa-public": 1, "aes-cbc-mb": 1})
    bare, us, *others = side_by_side(cbc, *(partial(path, load, 60) for path in paths))
    work = "Milter CPU, 1 MB to RSA"
    yield Figure(work, us.cpu, "RSA and AES-CBC", bare.cpu, "s")
    yield from (Figure(work, us.cpu, "the peer", peer.cpu, "s", at_most=1 / 3) for peer in others)
    ours.expect("encrypted")
    idle.expect("clear")


def memory(rig: Rig, _: Given) -> Iterator[Figure]:
    def peak(load: Load, direction: str = "outbound", outcome: str = "encrypted") -> int:
        ours = rig.postseal(direction=direction, prepare=members(rig, 20))
        client, idle = Client(ours.port), ours.memory("VmRSS")
        cost(ours, 1, partial(client.send, load, load.wire()))
        ours.expect(outcome, [load.sender == SIGNER])
        return ours.memory("VmHWM") - idle

    size = 50 * MB
    large, tenth = rig.load(size, [X25519]), rig.load(size // 10, [X25519])
    blind = rig.load(size, [member(n) for n in range(20)], blind=True)
    sealed = rig.encrypted(size, BOB, "bob")
    yield Figure("Peak memory over idle, 5 MB", peak(tenth), "its size", size // 10, "B")
    for work, used, target in [
        ("Peak memory over idle, 50 MB", peak(large), 1.3),
        ("The same to 20 blind recipients", peak(blind), 2.5),
        ("The same, signed and encrypted", peak(rig.load(size, [X25519], SIGNER)), None),
        ("The same, decrypted", peak(sealed, "inbound", "decrypted"), None),
    ]:
        yield Figure(work, used, "its size", size, "B", at_most=target)

    ours = rig.postseal()
    client = Client(ours.port)
    one, ten = side_by_side(
        *(partial(repeat, ours, client, *each) for each in [(large, 1), (tenth, 10)])
    )
    ours.expect("encrypted")
    yield Figure("CPU, 50 MB", one.cpu, "ten of 5 MB", 10 * ten.cpu, "s")


def recipients(rig: Rig, given: Given) -> Iterator[Figure]:
    ours = rig.postseal(prepare=members(rig, 1000))
    load, client = rig.load(10 * KB, [member(n) for n in range(1000)]), Client(ours.port)
    us, bare = side_by_side(
        partial(repeat, ours, client, load, 5),
        partial(given.bare, {"x25519-agreement": 1000}),
    )
    ours.expect("encrypted")
    work = "CPU, 1,000 recipients in To"
    yield Figure(work, us.cpu, "their key agreements", bare.cpu, "s", at_most=1.5)


def scale(rig: Rig, _: Given) -> Iterator[Figure]:
    imports: list[float] = []

    def fill(certificates: int, entries: int, rules: int) -> Callable[[Site], None]:
        def prepare(site: Site) -> None:
            for file in rig.crowd(certificates):
                start = time.perf_counter()
                site.run("cert", "import", file)
                imports.append(time.perf_counter() - start)
            senders = "".join(f"sender@d{n}.example\n" for n in range(entries))
            site.run("allow", "import", "-", stdin=senders.encode())
            rule = '[[outbound]]\nto = ".d{}.example"\nencrypt = "required"\n'
            site.apply_policy("".join(rule.format(n) for n in range(rules)))
            site.listen("smtp", "inbound", rig.sink)

        return prepare

    sites = [
        rig.postseal(prepare=fill(*size)) for size in [(1_000_000, 100_000, 1000), (10, 10, 10)]
    ]
    yield Figure(
        "Import of the tenth 100,000 certificates", imports[9], "the first", imports[0], "s"
    )
    inbound = [Relay(ours.site.ports[1], ours.pid, ours.site) for ours in sites if ours.site]
    for direction, relays, load, outcome in [
        ("outbound", sites, rig.load(10 * KB, [member(5)]), "encrypted"),
        ("inbound", inbound, rig.encrypted(10 * KB, CAROL, "rsa"), "admitted"),
    ]:
        many, few = side_by_side(*(partial(flood, ours, load, 5000) for ours in relays))
        relays[0].expect(outcome)
        work = f"Rate {direction}: 1,000,000 certificates, 100,000 entries, 1,000 rules"
        yield rate(work, many, "ten of each", few, at_least=0.9)


def latency(rig: Rig, _: Given) -> Iterator[Figure]:
    # smtp-sink serves nobody else while a large message streams in, so each load has its own.
    ports: list[int] = []
    ours = rig.postseal(
        prepare=lambda site: ports.extend(
            site.listen("smtp", "outbound", rig.new_sink()) for _ in range(2)
        )
    )
    small, client = rig.load(10 * KB, [X25519]), Client(ours.port)
    large = X448.replace("@", "+large@")
    heavy = [(rig.load(50 * MB, [large], SIGNER), 1), (rig.load(10 * KB, [X448], SIGNER), 2)]
    for (load, sessions), port in zip(heavy, ports, strict=True):
        rig.start(*load.source(port, 100_000, sessions))

    # Each counts from when it was due, so that a stall costs all the messages that it holds up.
    wire, times, start = small.wire(), [], time.perf_counter()
    for number in range(1000):
        due = start + number * 0.01
        time.sleep(max(0, due - time.perf_counter()))
        client.send(small, wire)
        times.append(time.perf_counter() - due)
    passed = ours.expect("encrypted", [False, True])
    assert passed[large] >= 3 and passed[X448] >= 1000, f"too little heavy mail passed: {passed}"
    work, p99 = (
        "99th percentile beside 50 MB, X448 and RSA signing",
        statistics.quantiles(times, n=100)[98],
    )
    yield Figure(work, p99, "the target", 0.05, "s", at_most=1)
    yield Figure("The slowest of those", max(times), "the target", 0.05, "s")


def operations(rig: Rig, given: Given) -> Iterator[Figure]:
    """What each costs beyond relaying the same content in clear."""
    outbound, inbound = rig.postseal(), rig.postseal(direction="inbound")

    def checked(ours: Relay, load: Load, outcome: str, count: int) -> Cost:
        spent = flood(ours, load, count)
        ours.expect(outcome, [load.sender == SIGNER])
        return spent

    for name, size, count in [("10 kB", 10 * KB, 4000), ("1 MB", MB, 100)]:
        clear, content, signing, rsa, x25519, admitting, *bare = side_by_side(
            partial(checked, outbound, rig.load(size, [CAROL]), "clear", count),
            partial(checked, outbound, rig.load(int(size * DECODED), [CAROL]), "clear", count),
            partial(checked, outbound, rig.load(size, [CAROL], SIGNER), "clear", count),
            partial(checked, inbound, rig.encrypted(size, SIGNER, "alice"), "decrypted", count),
            partial(checked, inbound, rig.encrypted(size, BOB, "bob"), "decrypted", count),
            partial(checked, inbound, rig.encrypted(size, CAROL, "rsa"), "admitted", count),
            partial(given.bare, {"rsa-private": 1, "sha-256-mb": size / MB}),
            partial(given.bare, {"rsa-private": 1, "aes-gcm-mb": size * DECODED / MB}),
            partial(given.bare, {"x25519-private": 1, "aes-gcm-mb": size * DECODED / MB}),
        )
        for work, added, primitives, floor in [
            ("RSA signing", signing.cpu - clear.cpu, "RSA and SHA-256", bare[0]),
            ("RSA decryption", rsa.cpu - content.cpu, "RSA and AES-GCM", bare[1]),
            ("X25519 decryption", x25519.cpu - content.cpu, "X25519 and AES-GCM", bare[2]),
        ]:
            yield Figure(f"Added CPU, {work}, {name}", added, primitives, floor.cpu, "s")
        work = f"CPU with the inbound check, {name}"
        yield Figure(work, admitting.cpu, "relaying unchecked", clear.cpu, "s")


def members(rig: Rig, count: int) -> Callable[[Site], object]:
    return lambda site: [site.run("cert", "import", file) for file in rig.crowd(count)]


ROWS = {
    row.__name__: row for row in (relay, milter, memory, recipients, scale, latency, operations)
}
