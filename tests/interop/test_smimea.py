"""Certificates from zones that BIND has signed and serves."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass

import pytest

from harness.authority import Authority, Issued
from harness.bind import Bind, smimea
from harness.nexthop import NextHop
from harness.sender import Sender
from harness.site import Site
from harness.stage import Stage


@dataclass
class World:
    bind: Bind
    root: Authority
    ann: Issued


@pytest.fixture(scope="module")
def world() -> Iterator[World]:
    with Stage() as stage:
        root, bind = Authority(stage.folder("root")), Bind(stage.folder("bind"))
        ann = root.person("ann@signed.example")

        def record(address: str, kind: str = "3 0 0") -> str:
            return smimea(address, ann.der, kind)

        def owner(address: str) -> str:
            return record(address).split()[0]

        def strip(kind: str, zone: str) -> str:
            return re.sub(rf"(?m)^.*\s{kind}\s.*\n", "", zone)

        bind.add_zone(
            "signed.example.",
            record("ann@signed.example"),
            record("Mixed.Case@signed.example"),
            smimea("pkix@signed.example", root.person("pkix@signed.example").der, "1 0 0"),
            smimea("hash@signed.example", hashlib.sha256(ann.der).digest(), "3 0 1"),
            smimea("cut@signed.example", ann.der[:99]),
            f"{owner('alias@signed.example')} CNAME {owner('ann@signed.example')}",
        )
        chain = [owner("far@chain.example"), *(f"hop{n}.chain.example." for n in range(12))]
        # Each alias leads to the other zone, so the server leaves the resolver to follow it.
        chain[1::2] = [name.replace("chain", "link") for name in chain[1::2]]
        targets = [*chain[1:], owner("ann@signed.example")]
        aliases = [f"{name} CNAME {target}" for name, target in zip(chain, targets, strict=True)]
        bind.add_zone("chain.example.", *aliases[::2])
        bind.add_zone("link.example.", *aliases[1::2])
        bind.add_zone("nsec3.example.", record("ann@nsec3.example"), nsec3=True)
        bind.add_zone("wild.example.", "*._smimecert " + record("a@b").split(" ", 1)[1], nsec3=True)
        for suffix, nsec3 in (("", False), ("3", True)):
            bind.add_zone(f"any-a{suffix}.example.", "* A 127.0.0.1", nsec3=nsec3)
            bind.add_zone(
                f"any-alias{suffix}.example.", "* CNAME www", "www A 127.0.0.1", nsec3=nsec3
            )
        bind.add_zone(
            "unsigned.example.",
            record("ann@unsigned.example"),
            f"{owner('alias@unsigned.example')} CNAME {owner('ann@signed.example')}",
            signed=False,
        )
        for name, damage in {
            "altered": lambda zone: re.sub(r"(SMIMEA\s+3 0 0 )30", r"\g<1>31", zone),
            "stripped": lambda zone: strip(r"RRSIG\s+SMIMEA", zone),
            "hidden": lambda zone: re.sub(r"(?m)^\w{56}\._smimecert.*\n", "", zone),
        }.items():
            bind.add_zone(f"{name}.example.", record(f"ann@{name}.example"), damage=damage)
        stage.callback(bind.stop)
        bind.start()
        yield World(bind, root, ann)


def test_only_secure_answers_are_used_and_forged_ones_defer(
    world: World, site: Site, hop: NextHop
) -> None:
    site.tables.append(world.bind.toml())
    sender = Sender(site, hop)
    site.start()
    expected = {
        "ann@signed.example": "encrypted",
        "Ann+news@Signed.Example": "encrypted",
        "mixed.case@signed.example": "clear",
        "Mixed.Case@signed.example": "encrypted",
        "alias@signed.example": "encrypted",
        "ann@nsec3.example": "encrypted",
        "anyone@wild.example": "encrypted",
        "nobody@signed.example": "clear",
        "nobody@nsec3.example": "clear",
        "nobody@any-a.example": "clear",
        "nobody@any-a3.example": "clear",
        "nobody@any-alias.example": "clear",
        "nobody@any-alias3.example": "clear",
        "hash@signed.example": "clear",
        "cut@signed.example": "deferred",
        "ann@unsigned.example": "clear",
        "alias@unsigned.example": "clear",
        "nobody@unsigned.example": "clear",
        "ann@absent.example": "clear",
        "far@chain.example": "deferred",
        "ann@altered.example": "deferred",
        "ann@stripped.example": "deferred",
        "ann@hidden.example": "deferred",
    }
    assert {to: sender.outcome(to, world.ann) for to in expected} == expected


def test_a_pkix_record_needs_a_root_as_well(world: World, site: Site) -> None:
    site.tables.append(world.bind.toml())
    [shown] = site.json("cert", "show", "pkix@signed.example")
    assert (shown["source"], shown["chosen"]) == ("SMIMEA in signed.example", False)
    site.run("trust", "add", world.root.own.cert)
    assert site.json("cert", "show", "pkix@signed.example")[0]["chosen"]


def test_a_foreign_root_zone_is_not_believed(world: World, site: Site) -> None:
    site.tables.append(world.bind.toml().rpartition("\n")[0])
    assert b"DNSSEC" in site.run("cert", "show", "ann@signed.example", check=False).stderr


def test_a_trust_anchor_without_a_key_is_refused(site: Site) -> None:
    (site.directory / "empty.key").write_text("; no key\n")
    site.tables.append('[directory.smimea]\ntrust_anchor = "empty.key"')
    assert b"holds no DNSKEY" in site.run("cert", "show", "a@b.example", check=False).stderr


def test_a_silent_name_server_defers_only_the_listed_domains(
    world: World, site: Site, hop: NextHop
) -> None:
    site.tables.append('[directory.smimea]\ndomains = ["signed.example"]')
    sender = Sender(site, hop)
    site.start()
    assert sender.outcome("ann@signed.example", world.ann) == "deferred"
    assert sender.outcome("ann@other.example", world.ann) == "clear"


def test_check_looks_at_each_listed_domain(world: World, site: Site) -> None:
    site.tables.append(world.bind.toml() + '\ndomains = ["signed.example", "unsigned.example"]')
    checked = site.run("check", check=False)
    said = (checked.stdout + checked.stderr).decode()
    assert re.search(r"in signed\.example.*DNSSEC validates", said), said
    assert re.search(r"in unsigned\.example.*not signed", said), said
