"""The benchmark's rows. Each yields what it measured, beside its baseline and its target."""

import os
import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from rig import (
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
    side_by_side,
    through,
)

from harness.site import Site

BOB, CAROL = "bob@example.com", "carol@example.com"


@dataclass
class Given:
    """What comes from outside the rows."""

    # Seconds, by the names that benches/primitives.rs prints.
    primitives: Mapping[str, float]
    peer: Relay | None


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
        *(partial(flood, r, small, 6000) for r in (ours, haproxy, direct))
    )
    yield Figure("CPU, 10 kB to X25519", us.cpu, "HAProxy", floor.cpu, "s", at_most=2.5)
    yield rate("Rate, 10 kB to X25519", us, "source to sink", straight, at_least=0.6)
    yield rate("Rate, 10 kB to X25519", us, "HAProxy", floor)
    us, floor = side_by_side(*(partial(flood, r, large, 200) for r in (ours, haproxy)))
    yield Figure("CPU, 1 MB to X25519", us.cpu, "HAProxy", floor.cpu, "s", at_most=2)
    ours.expect("encrypted")


def milter(rig: Rig, given: Given) -> Iterator[Figure]:
    milters = [rig.postseal("milter"), *([given.peer] if given.peer else [])]
    paths = [(rig.postfix(None), Relay(0, os.getpid())), *((rig.postfix(m), m) for m in milters)]
    for name, size, count, share, cipher in [
        ("10 kB", 10 * KB, 1500, 1 / 5, 0.01),
        ("1 MB", MB, 60, 1 / 3, 1),
    ]:
        load = rig.load(size, [RSA])
        alone, us, *peer = side_by_side(*(partial(through, *path, load, count) for path in paths))
        if size < MB:
            work = "Rate, Postfix and milter, 10 kB to RSA"
            yield rate(work, us, "Postfix alone", alone, at_least=0.8)
            yield from (rate(work, us, "the peer", p) for p in peer)
        work = f"Milter CPU, {name} to RSA"
        bare = given.primitives["rsa-public"] + cipher * given.primitives["aes-cbc-mb"]
        yield Figure(work, us.cpu, "RSA and AES-CBC", bare, "s")
        yield from (Figure(work, us.cpu, "the peer", p.cpu, "s", at_most=share) for p in peer)
    milters[0].expect("encrypted")


def memory(rig: Rig, _: Given) -> Iterator[Figure]:
    def once(
        load: Load, direction: str = "outbound", outcome: str = "encrypted"
    ) -> tuple[int, Cost]:
        ours, wire = rig.postseal(direction=direction, prepare=members(rig, 20)), load.wire()
        client, idle = Client(ours.port), ours.memory("VmRSS")
        spent = cost(ours, 1, lambda: client.send(load, wire))
        ours.expect(outcome)
        return ours.memory("VmHWM") - idle, spent

    peak, spent = once(rig.load(50 * MB, [X25519]))
    yield Figure("Peak memory over idle, 50 MB", peak, "its size", 50 * MB, "B", at_most=1.3)
    small_peak, small_spent = once(rig.load(5 * MB, [X25519]))
    yield Figure("Peak memory over idle, 50 MB", peak, "ten times 5 MB", 10 * small_peak, "B")
    yield Figure("CPU, 50 MB", spent.cpu, "ten times 5 MB", 10 * small_spent.cpu, "s")
    peak = once(rig.load(50 * MB, [member(n) for n in range(20)], blind=True))[0]
    yield Figure("The same to 20 blind recipients", peak, "its size", 50 * MB, "B", at_most=2.5)
    peak = once(rig.load(50 * MB, [X25519], SIGNER))[0]
    yield Figure("The same, signed and encrypted", peak, "its size", 50 * MB, "B")
    peak = once(rig.encrypted(50 * MB, BOB, "bob"), "inbound", "decrypted")[0]
    yield Figure("The same, decrypted", peak, "its size", 50 * MB, "B")


def recipients(rig: Rig, given: Given) -> Iterator[Figure]:
    ours = rig.postseal(prepare=members(rig, 1000))
    load, client = rig.load(10 * KB, [member(n) for n in range(1000)]), Client(ours.port)
    send = partial(client.send, load, load.wire())
    send()
    (us,) = side_by_side(lambda: cost(ours, 5, lambda: [send() for _ in range(5)]))
    ours.expect("encrypted")
    bare = 1000 * given.primitives["x25519-agreement"]
    yield Figure(
        "CPU, 1,000 recipients in To", us.cpu, "their key agreements", bare, "s", at_most=1.5
    )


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
        many, few = side_by_side(*(partial(flood, ours, load, 6000) for ours in relays))
        relays[0].expect(outcome)
        work = f"Rate {direction}: 1,000,000 certificates, 100,000 entries, 1,000 rules"
        yield rate(work, many, "ten of each", few, at_least=0.9)


def latency(rig: Rig, _: Given) -> Iterator[Figure]:
    ours = rig.postseal()
    small, client = rig.load(10 * KB, [X25519]), Client(ours.port)
    heavy = [(rig.load(50 * MB, [X448], SIGNER), 1), (rig.load(10 * KB, [X448], SIGNER), 2)]
    others = [rig.start(*load.source(ours.port, 100_000, sessions)) for load, sessions in heavy]
    wire, times = small.wire(), []
    for _count in range(1000):
        start = time.perf_counter()
        client.send(small, wire)
        times.append(time.perf_counter() - start)
        time.sleep(0.005)
    assert all(other.process.poll() is None for other in others), "the heavy load ended early"
    ours.expect("encrypted")
    p99 = statistics.quantiles(times, n=100)[98]
    yield Figure(
        "99th percentile beside 50 MB, X448 and RSA signing",
        p99,
        "the target",
        0.05,
        "s",
        at_most=1,
    )


def operations(rig: Rig, given: Given) -> Iterator[Figure]:
    """What each costs beyond relaying a clear message of the same size."""
    outbound, inbound = rig.postseal(), rig.postseal(direction="inbound")
    bare = given.primitives
    for name, size, count in [("10 kB", 10 * KB, 2000), ("1 MB", MB, 100)]:
        hashing, opening = bare["sha-256-mb"] * size / MB, bare["aes-gcm-mb"] * size / MB
        clear = rig.load(size, [CAROL])
        for work, ours, load, outcome, baseline_name, baseline in [
            (
                "RSA signing",
                outbound,
                rig.load(size, [CAROL], SIGNER),
                "clear",
                "RSA and SHA-256",
                bare["rsa-private"] + hashing,
            ),
            (
                "RSA decryption",
                inbound,
                rig.encrypted(size, SIGNER, "alice"),
                "decrypted",
                "RSA and AES-GCM",
                bare["rsa-private"] + opening,
            ),
            (
                "X25519 decryption",
                inbound,
                rig.encrypted(size, BOB, "bob"),
                "decrypted",
                "X25519 and AES-GCM",
                bare["x25519-agreement"] + opening,
            ),
            ("the inbound check", inbound, rig.encrypted(size, CAROL, "rsa"), "admitted", "", 0),
        ]:

            def checked(ours: Relay, load: Load, outcome: str, count: int = count) -> Cost:
                spent = flood(ours, load, count)
                ours.expect(outcome)
                return spent

            us, relaying = side_by_side(
                partial(checked, ours, load, outcome), partial(checked, outbound, clear, "clear")
            )
            if baseline:
                yield Figure(
                    f"Added CPU, {work}, {name}",
                    us.cpu - relaying.cpu,
                    baseline_name,
                    baseline,
                    "s",
                )
            else:
                yield Figure(
                    f"CPU with {work}, {name}", us.cpu, "relaying unchecked", relaying.cpu, "s"
                )


def members(rig: Rig, count: int) -> Callable[[Site], object]:
    return lambda site: [site.run("cert", "import", file) for file in rig.crowd(count)]


ROWS = {
    row.__name__: row for row in (relay, milter, memory, recipients, scale, latency, operations)
}
