"""What one authority below a trusted root can do to another's people, and what changes report."""

import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

from harness.authority import AUTHORITY, Authority
from harness.partner import ALICE, BOB, Partner, fingerprint
from harness.signed import signed
from harness.site import Site
from harness.stage import Stage
from harness.web import Web, crl_at

EVE = "eve@else.example"
BARE = f"{BOB} is left with no usable certificate"


@pytest.fixture
def root(stage: Stage) -> Authority:
    return Authority(stage.folder("root"))


@pytest.fixture
def issuer(stage: Stage, root: Authority) -> Authority:
    """Bob's."""
    return Authority(stage.directory / "issuer", root)


@pytest.fixture
def sibling(stage: Stage, root: Authority) -> Authority:
    """One that shares only the root with Bob."""
    return Authority(stage.directory / "sibling", root)


def namesake(stage: Stage, parent: Authority) -> Authority:
    """Another key under the name of Bob's issuer."""
    return Authority(stage.site().directory / "issuer", parent)


def status(site: Site) -> str:
    return str(site.json("cert", "show", BOB)[0]["status"])


def audited(site: Site) -> str:
    with closing(sqlite3.connect(site.directory / "data/postseal.db")) as database:
        return str(database.execute("SELECT detail FROM audit WHERE action = 'warn'").fetchall())


@pytest.mark.parametrize("sibling_is", ["valid", "revoked", "on the path"])
def test_a_siblings_key_under_the_issuers_name_revokes_nothing(
    stage: Stage,
    partner: Partner,
    site: Site,
    root: Authority,
    issuer: Authority,
    sibling: Authority,
    sibling_is: str,
) -> None:
    bob, false = issuer.person(BOB), namesake(stage, sibling)
    site.run("trust", "add", root.own.cert)
    if sibling_is == "on the path":
        assert partner.write(signed(bob, sibling.copy(issuer, *AUTHORITY), sibling.own)) == "pass"
    else:
        site.run("cert", "import", bob.cert, issuer.own.cert, sibling.own.cert)
    if sibling_is == "revoked":
        root.revoke(sibling.own)
        site.run("cert", "import", partner.file(root.crl()))
    false.revoke(bob)
    partner.write(signed(sibling.person(EVE), sibling.own, false.own, crls=[false.crl()]), EVE)
    assert partner.readers() == {fingerprint(bob)}


def test_a_siblings_key_under_the_issuers_name_hides_no_revocation(
    stage: Stage,
    partner: Partner,
    site: Site,
    root: Authority,
    issuer: Authority,
    sibling: Authority,
    web: Web,
) -> None:
    false = namesake(stage, sibling)
    bob = issuer.person(BOB, crl_at(web, "/crl", false.crl()))
    site.run("trust", "add", root.own.cert)
    site.run("cert", "import", bob.cert, issuer.own.cert)
    partner.write(signed(sibling.person(EVE), sibling.own, false.own, crls=[false.crl()]), EVE)
    assert status(site).startswith("unknown")


@pytest.mark.parametrize("by", ["root", "issuer"])
@pytest.mark.parametrize("dismissed", [False, True])
def test_an_appointed_crl_signer_counts_until_it_is_revoked(
    stage: Stage,
    partner: Partner,
    site: Site,
    root: Authority,
    issuer: Authority,
    by: str,
    dismissed: bool,
) -> None:
    parent = {"root": root, "issuer": issuer}[by]
    bob, signer = issuer.person(BOB), namesake(stage, parent)
    site.run("trust", "add", root.own.cert)
    site.run("cert", "import", bob.cert, issuer.own.cert, signer.own.cert)
    if dismissed:
        parent.revoke(signer.own)
        site.run("cert", "import", partner.file(parent.crl()))
    signer.revoke(bob)
    site.run("cert", "import", partner.file(signer.crl()))
    assert partner.readers() == ({fingerprint(bob)} if dismissed else set())


def test_the_true_issuer_is_kept_beside_a_copy_that_came_first(
    partner: Partner, site: Site, root: Authority, issuer: Authority, sibling: Authority
) -> None:
    bob, copy = issuer.person(BOB), sibling.copy(issuer, *AUTHORITY)
    site.run("trust", "add", root.own.cert)
    partner.write(signed(bob, copy, sibling.own, age=timedelta(minutes=1)))
    partner.write(signed(bob, issuer.own))
    sibling.revoke(copy)
    partner.write(signed(sibling.person(EVE), sibling.own, crls=[sibling.crl()]), EVE)
    assert partner.readers() == {fingerprint(bob)}


@pytest.mark.parametrize("root_first", [True, False])
def test_an_import_ends_with_the_issuer_that_it_points_to(
    partner: Partner, site: Site, root: Authority, issuer: Authority, web: Web, root_first: bool
) -> None:
    own = root.copy(issuer, *AUTHORITY, crl_at(web, "/root"))
    pointer = f"authorityInfoAccess=caIssuers;URI:{web.publish('/issuer', own.der)}"
    bob = issuer.person(BOB, crl_at(web, "/crl", issuer.crl()), pointer)
    root.revoke(own)
    web.publish("/root", root.crl())
    if root_first:
        site.run("trust", "add", root.own.cert)
    site.run("cert", "import", bob.cert)
    if not root_first:
        assert status(site) == "good"
        assert BARE in site.run("trust", "add", root.own.cert).stderr.decode()
    assert status(site) == "revoked"
    assert partner.readers() == set()


def test_an_enclosed_revoked_issuer_fails_the_signature_and_no_more(
    partner: Partner, site: Site, root: Authority, issuer: Authority, web: Web
) -> None:
    bob, own = issuer.person(BOB), root.copy(issuer, *AUTHORITY, crl_at(web, "/root"))
    root.revoke(own)
    web.publish("/root", root.crl())
    site.run("trust", "add", root.own.cert)
    site.run("cert", "import", bob.cert)
    assert partner.write(signed(bob, own)) == "fail"
    assert partner.readers() == {fingerprint(bob)}


@pytest.mark.parametrize("by", ["sibling", "root"])
def test_an_issuer_from_mail_ends_an_import_only_on_the_roots_own_word(
    stage: Stage, partner: Partner, site: Site, root: Authority, sibling: Authority, by: str
) -> None:
    private, parent = Authority(stage.folder("private")), {"root": root, "sibling": sibling}[by]
    bob, copy = private.person(BOB), parent.copy(private, *AUTHORITY)
    site.run("trust", "add", root.own.cert)
    site.run("cert", "import", bob.cert, private.own.cert)
    carol = "carol@partner.example"
    assert partner.write(signed(private.person(carol), copy, sibling.own), carol) == "pass"
    parent.revoke(copy)
    partner.write(signed(sibling.person(EVE), sibling.own, crls=[parent.crl()]), EVE)
    assert partner.readers(carol) == set()
    if by == "sibling":
        assert partner.readers() == {fingerprint(bob)}
        assert BARE in site.run("cert", "import", copy.cert).stderr.decode()
    assert partner.readers() == set()


def test_revoking_our_own_issue_says_whose_mail_is_affected(stage: Stage, site: Site) -> None:
    site.run("ca", "init", "--key-type", "p256")
    site.run("ca", "issue", "--key-type", "p256", "-o", stage.directory / "out", BOB)
    assert BARE in site.run("ca", "revoke", BOB).stderr.decode()
    assert BARE in audited(site)


@pytest.mark.parametrize("route", ["import", "approval", "mail"])
def test_the_end_of_a_domains_format_for_one_person_is_told(
    partner: Partner, site: Site, root: Authority, route: str
) -> None:
    bob, gateway = root.person(BOB), root.person("gateway@partner.example")
    site.run("cert", "import", "--domain", "partner.example", "--format", "aead", gateway.cert)
    warning = "the format aead of @partner.example does not apply"
    if route == "import":
        assert warning in site.run("cert", "import", bob.cert).stderr.decode()
        stated = site.run("cert", "import", "--format", "aead", root.person(BOB).cert)
        assert warning not in stated.stderr.decode()
    elif route == "approval":
        partner.write(signed(bob))
        assert warning in site.run("cert", "approve", fingerprint(bob)).stderr.decode()
    else:
        site.run("trust", "add", root.own.cert)
        partner.write(signed(bob))
        assert partner.readers() == {fingerprint(bob)}
    assert warning in audited(site)


@pytest.mark.parametrize("command", [("cert", "import"), ("trust", "add")])
def test_an_issuer_that_brings_a_revocation_to_light_says_so(
    partner: Partner, site: Site, root: Authority, web: Web, command: tuple[str, str]
) -> None:
    bob = root.person(BOB, crl_at(web, "/crl"))
    root.revoke(bob)
    web.publish("/crl", root.crl())
    site.run("cert", "import", bob.cert)
    assert partner.readers() == {fingerprint(bob)}
    assert BARE in site.run(*command, root.own.cert).stderr.decode()


@pytest.mark.parametrize("change", ["cert remove", "trust remove", "CRL"])
def test_the_audit_log_holds_the_losses(
    partner: Partner, site: Site, root: Authority, change: str
) -> None:
    bob = root.person(BOB)
    site.run("trust", "add", root.own.cert)
    partner.write(signed(bob))
    assert partner.readers() == {fingerprint(bob)}
    if change == "CRL":
        root.revoke(bob)
        site.run("cert", "import", partner.file(root.crl()))
    else:
        site.run(*change.split(), fingerprint(bob if change == "cert remove" else root.own))
    assert BARE in audited(site)


def test_our_key_does_not_sign_under_an_address_that_cannot_be_parsed(
    site: Site, root: Authority
) -> None:
    own = root.person("mallory(at)example.com")
    done = site.run("key", "import", own.key, "--cert", own.cert, "--for", ALICE)
    assert b"will not sign for that address" in done.stderr
