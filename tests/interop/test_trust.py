"""Whose word counts about a certificate, and what a change says of the protection it removes."""

import hashlib
import math
import sqlite3
import ssl
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from harness.api import Api
from harness.authority import AUTHORITY, Authority, Issued
from harness.cms import integer, oid, tlv
from harness.mail import compose, send
from harness.nexthop import NextHop
from harness.openssl import describe, openssl
from harness.partner import ALICE, BOB, Partner, fingerprint
from harness.paths import key
from harness.sender import Sender
from harness.signed import RSA, signed
from harness.site import Site
from harness.stage import Stage
from harness.web import Web, crl_at

SIGNING = "keyUsage=critical,digitalSignature"
ENCRYPTION = "keyUsage=critical,keyEncipherment"
NO_CRL_SIGN = ["basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign"]
EARLIER = timedelta(minutes=1)


@pytest.fixture
def root(stage: Stage) -> Authority:
    """Bob's."""
    return Authority(stage.folder("root"))


@pytest.fixture
def other(stage: Stage) -> Authority:
    """One that has nothing to do with Bob."""
    return Authority(stage.folder("other"))


def dated(days: int) -> list[str]:
    """Options for a CRL that is issued so many days from now."""
    start, end = (datetime.now(UTC) + timedelta(days + more) for more in (0, 7))
    return ["-crl_lastupdate", f"{start:%Y%m%d%H%M%SZ}", "-crl_nextupdate", f"{end:%Y%m%d%H%M%SZ}"]


def status(site: Site) -> str:
    return str(site.json("cert", "show", BOB)[0]["status"])


def fetch_anew(site: Site) -> None:
    """Makes the stored downloads due, as an hour would."""
    sql(site, "UPDATE downloads SET fetched = fetched - 7200")


def sql(site: Site, statement: str, *values: object) -> None:
    with closing(sqlite3.connect(site.directory / "data/postseal.db")) as database, database:
        assert database.execute(statement, values).rowcount > 0


def test_another_partners_root_cannot_revoke_a_copy_of_the_issuer(
    partner: Partner, site: Site, hop: NextHop, root: Authority, other: Authority, web: Web
) -> None:
    bob = root.person(BOB)
    copy = other.copy(root, *AUTHORITY, crl_at(web, "/other"))
    other.revoke(copy)
    web.publish("/other", other.crl())
    site.run("cert", "import", bob.cert)
    site.run("cert", "import", other.person("eve@else.example").cert, other.own.cert, copy.cert)
    sender = Sender(site, hop)
    site.start()
    assert sender.outcome(BOB, bob) == "encrypted"


def test_a_trusted_root_revokes_an_import_through_its_issuer_and_says_so(
    partner: Partner, site: Site, root: Authority, other: Authority, web: Web
) -> None:
    bob = other.person(BOB)
    issuer = root.copy(other, *AUTHORITY, crl_at(web, "/root"))
    root.revoke(issuer)
    web.publish("/root", root.crl())
    site.run("cert", "import", bob.cert, issuer.cert)
    assert partner.readers() == {fingerprint(bob)}
    said = site.run("trust", "add", root.own.cert).stderr.decode()
    assert f"{BOB} is left with no usable certificate" in said
    assert partner.readers() == set()


@pytest.mark.parametrize("route", ["mail", "import", "download"])
def test_a_copy_of_the_issuer_without_crl_sign_hides_no_revocation(
    partner: Partner, site: Site, root: Authority, other: Authority, web: Web, route: str
) -> None:
    copy = other.copy(root, *NO_CRL_SIGN)
    issuers = f"authorityInfoAccess=caIssuers;URI:{web.publish('/issuer', copy.der)}"
    bob = root.person(BOB, crl_at(web, "/crl"), issuers if route == "download" else "")
    root.revoke(bob)
    web.publish("/crl", root.crl())
    if route == "mail":
        assert partner.write(signed(bob, copy)) == "fail"
        site.run("cert", "approve", fingerprint(bob))
    else:
        site.run("cert", "import", bob.cert, *[copy.cert] * (route == "import"))
    assert status(site) == "revoked"
    assert partner.readers() == set()


def test_a_mail_that_comes_first_without_the_issuer_hides_no_revocation(
    partner: Partner, site: Site, root: Authority, web: Web
) -> None:
    bob = root.person(BOB, crl_at(web, "/crl"))
    root.revoke(bob)
    web.publish("/crl", root.crl())
    partner.write(signed(bob))
    partner.write(signed(bob, root.own))
    assert b"was revoked" in site.run("cert", "approve", fingerprint(bob)).stderr
    assert partner.readers() == set()


@pytest.mark.parametrize(("signer", "days"), [("other", 3650), ("root", 3650), ("other", 0)])
def test_a_false_crl_does_not_shut_out_the_true_ones(
    partner: Partner,
    site: Site,
    root: Authority,
    other: Authority,
    web: Web,
    signer: str,
    days: int,
) -> None:
    false = {"root": root, "other": other}[signer].crl(*dated(days))
    bob = root.person(BOB, crl_at(web, "/crl", false))
    site.run("cert", "import", bob.cert, root.own.cert, other.own.cert)
    assert status(site).startswith("unknown")
    root.revoke(bob)
    web.publish("/crl", root.crl(*dated(-1)))
    site.tables[-1] += '\nrefresh = "1s"'
    time.sleep(1.1)
    assert status(site) == "revoked"


def test_a_stored_crl_from_the_future_gives_way(
    partner: Partner, site: Site, root: Authority, web: Web
) -> None:
    bob = root.person(BOB, crl_at(web, "/crl", root.crl()))
    site.run("cert", "import", bob.cert, root.own.cert)
    assert status(site) == "good"
    ahead = 3650 * 86400
    sql(site, "UPDATE downloads SET body = ?, issued = issued + ?", root.crl(*dated(3650)), ahead)
    fetch_anew(site)
    assert status(site) == "good"
    web.publish("/crl", b"")
    assert status(site) == "good", "the true CRL was not stored"


def test_a_copy_of_a_certificates_content_cannot_be_revoked_in_its_place(
    stage: Stage, partner: Partner, site: Site, web: Web
) -> None:
    true, namesake = (Authority(stage.site().directory / "issuer") for _ in range(2))
    bob = true.person(BOB, crl_at(web, "/crl"), "authorityKeyIdentifier=none")
    forged = signed_again(bob, namesake)
    namesake.revoke(forged)
    web.publish("/crl", namesake.crl())
    site.run("cert", "import", bob.cert)
    site.run("cert", "import", "--address", "eve@else.example", forged.cert, namesake.own.cert)
    assert partner.readers("eve@else.example") == set()
    assert partner.readers() == {fingerprint(bob)}


def signed_again(issued: Issued, by: Authority) -> Issued:
    """The same content under another key's signature."""
    content = x509.load_der_x509_certificate(issued.der).tbs_certificate_bytes
    signature = openssl("dgst", "-sha256", "-sign", by.own.key, stdin=content)
    der = tlv(0x30, content, tlv(0x30, oid("2a8648ce3d040302")), tlv(0x03, b"\0", signature))
    path = by.directory / "again.crt"
    path.write_text(ssl.DER_cert_to_PEM_cert(der))
    return Issued(path, issued.key)


@pytest.mark.parametrize("exponent", ["1", "3", "large"])
def test_an_rsa_key_that_is_made_to_fit_the_signature_is_not_the_issuer(
    partner: Partner, site: Site, other: Authority, exponent: str
) -> None:
    """Whoever makes such a key may be able to sign CRLs with it."""
    true = serialization.load_pem_private_key(key("rsa").read_bytes(), None)
    secret = true.private_numbers()
    bob_key = ec.generate_private_key(ec.SECP256R1()).public_key()
    while True:
        bob = certify("Bob", bob_key, true)
        digest = bytes.fromhex("3031300d060960864801650304020105000420")
        digest += hashlib.sha256(bob.tbs_certificate_bytes).digest()
        if exponent == "large":
            n, e = secret.public_numbers.n, secret.public_numbers.e
            e += math.lcm(secret.p - 1, secret.q - 1)
            break
        e = int(exponent)
        padded = b"\0\1" + b"\xff" * (256 * e - len(digest) - 3) + b"\0" + digest
        n = int.from_bytes(bob.signature) ** e - int.from_bytes(padded)
        if n % 2 and n.bit_length() > 2048 * e - 4:
            break
    bits = tlv(0x03, b"\0", tlv(0x30, integer(n), integer(e)))
    fitted = partner.file(tlv(0x30, RSA, bits))
    options = partner.file("\n".join(AUTHORITY).encode())
    issuer = openssl(
        *("x509", "-new", "-subj", "/CN=Issuer", "-force_pubkey", fitted, "-extfile", options),
        *("-CA", other.own.cert, "-CAkey", other.own.key),
    )
    der = bob.public_bytes(serialization.Encoding.DER)
    site.run("cert", "import", "--address", BOB, partner.file(der))
    site.run("cert", "import", partner.file(issuer))
    assert site.json("cert", "show", BOB)[0]["chain"] == []


def certify(
    name: str, public: ec.EllipticCurvePublicKey, by: rsa.RSAPrivateKey
) -> x509.Certificate:
    issuer, subject = (x509.Name.from_rfc4514_string(f"CN={one}") for one in ("Issuer", name))
    now, serial = datetime.now(UTC), x509.random_serial_number()
    builder = x509.CertificateBuilder(issuer, subject, public, serial, now, now + timedelta(1))
    return builder.sign(by, hashes.SHA256())


def test_a_revocation_that_format_4_recorded_holds_until_the_issuer_contradicts_it(
    partner: Partner, site: Site, root: Authority, web: Web
) -> None:
    bob = root.person(BOB, crl_at(web, "/crl", root.crl(*dated(-1))))
    site.run("cert", "import", bob.cert, root.own.cert)
    content = x509.load_der_x509_certificate(bob.der).tbs_certificate_bytes
    row = hashlib.sha256(content).hexdigest(), int(time.time()) - 60
    sql(site, "INSERT INTO revocations VALUES (?, 0, 1, ?)", *row)
    assert status(site) == "revoked"
    web.publish("/crl", root.crl())
    fetch_anew(site)
    assert status(site) == "good"


def test_a_distribution_point_that_cannot_be_read_leaves_the_status_unknown(
    partner: Partner, site: Site, root: Authority
) -> None:
    site.run("cert", "import", root.person(BOB, "2.5.29.31=DER:0500").cert, root.own.cert)
    assert status(site).startswith("unknown")


def test_a_faulty_label_does_not_escape_an_excluded_domain(
    partner: Partner, site: Site, root: Authority, other: Authority
) -> None:
    excluded = "nameConstraints=critical,excluded;email:.bank.example"
    issuer = root.copy(other, *AUTHORITY, excluded)
    site.run("trust", "add", root.own.cert)
    assert partner.write(signed(other.person(BOB), issuer)) == "pass"
    address = "bob@xn--0.bank.example"
    assert partner.write(signed(other.person(address), issuer), address) == "fail"


@pytest.mark.parametrize("trust", ["root", "import"])
def test_an_enclosed_crl_revokes_its_signer(
    partner: Partner, site: Site, root: Authority, trust: str
) -> None:
    bob = root.person(BOB)
    site.run(
        *(["trust", "add", root.own.cert] if trust == "root" else ["cert", "import", bob.cert])
    )
    assert partner.write(signed(bob, root.own, crls=[root.crl()])) == "pass"
    root.revoke(bob)
    assert partner.write(signed(bob, root.own, crls=[root.crl()])) == "fail"
    assert partner.write(signed(bob)) == "fail"
    assert partner.readers() == set()


def test_an_enclosed_crl_of_a_namesake_revokes_nothing(
    stage: Stage, partner: Partner, site: Site
) -> None:
    true, namesake = (Authority(stage.site().directory / "issuer") for _ in range(2))
    bob = true.person(BOB)
    namesake.revoke(bob)
    site.run("trust", "add", true.own.cert)
    site.run("cert", "import", namesake.own.cert)
    assert partner.write(signed(bob, namesake.own, crls=[namesake.crl()])) == "pass"
    site.run("cert", "import", partner.file(namesake.crl()), check=False)
    assert partner.readers() == {fingerprint(bob)}


@pytest.mark.parametrize("command", [("cert", "import"), ("trust", "add")])
def test_an_imported_crl_revokes_and_says_whose_mail_is_affected(
    partner: Partner, site: Site, root: Authority, command: tuple[str, str]
) -> None:
    bob = root.person(BOB)
    site.run("cert", "import", bob.cert, root.own.cert)
    site.run(*command, partner.file(root.crl()))
    assert status(site) == "good"
    root.revoke(bob)
    said = site.run(*command, partner.file(root.crl())).stderr.decode()
    assert f"{BOB} is left with no usable certificate" in said
    assert partner.readers() == set()


def test_a_crl_that_cannot_be_believed_is_not_imported(
    partner: Partner, site: Site, root: Authority, other: Authority
) -> None:
    site.run("cert", "import", root.own.cert)
    for crl, cause in [
        (other.crl(), b"is not signed by a known authority; import its issuer's certificate"),
        (root.crl(*dated(3650)), b"in the future"),
    ]:
        done = site.run("cert", "import", partner.file(crl), check=False)
        assert done.returncode == 1 and cause in done.stderr


def test_the_encryption_certificate_with_the_signers_subject_is_learned(
    partner: Partner, site: Site, hop: NextHop, root: Authority
) -> None:
    signing, encryption = root.person(BOB, SIGNING), root.person(BOB, ENCRYPTION)
    site.run("trust", "add", root.own.cert)
    sender = Sender(site, hop)
    assert partner.write(signed(signing, encryption)) == "pass"
    assert sender.outcome(BOB, encryption) == "encrypted"


def test_a_strangers_certificate_with_the_signers_subject_displaces_nothing(
    partner: Partner, site: Site, root: Authority, other: Authority
) -> None:
    signing, encryption = root.person(BOB, SIGNING), root.person(BOB, ENCRYPTION)
    site.run("trust", "add", root.own.cert)
    partner.write(signed(signing, encryption, age=EARLIER))
    partner.write(signed(signing, other.person(BOB, ENCRYPTION), other.own))
    assert partner.readers() == {fingerprint(encryption)}


@pytest.mark.parametrize("still_named", [True, False])
def test_the_preferred_certificate_stays_when_a_later_mail_leaves_it_out(
    partner: Partner, site: Site, root: Authority, still_named: bool
) -> None:
    signer, preferred = root.person(BOB), root.person(BOB, ENCRYPTION)
    site.run("trust", "add", root.own.cert)
    partner.write(signed(signer, preferred, prefer=preferred, age=EARLIER))
    assert partner.readers() == {fingerprint(preferred)}
    assert partner.write(signed(signer, prefer=preferred if still_named else None)) == "pass"
    expected = [preferred] if still_named else [preferred, signer]
    assert partner.readers() == set(map(fingerprint, expected))

    renewed = root.person(BOB, ENCRYPTION)
    partner.write(signed(signer, renewed, prefer=renewed))
    assert partner.readers() == {fingerprint(renewed)}


def test_a_longer_lived_edition_of_an_intermediate_is_kept(
    partner: Partner, site: Site, root: Authority, other: Authority
) -> None:
    bob = other.person(BOB)
    short, long = (root.copy(other, *AUTHORITY, days=days) for days in (1, 20))
    site.run("trust", "add", root.own.cert)
    partner.write(signed(bob, short))
    partner.write(signed(bob, long))
    assert fingerprint(long) in [one["fingerprint"] for one in site.json("trust", "list")]


@pytest.mark.parametrize("trusted", [True, False])
def test_a_removed_certificate_stays_removed_until_it_is_imported(
    partner: Partner, site: Site, root: Authority, trusted: bool
) -> None:
    bob = root.person(BOB)
    if trusted:
        site.run("trust", "add", root.own.cert)
    mail = signed(bob, root.own)
    partner.write(mail)
    site.run("cert", "remove", BOB)
    partner.write(mail)
    assert site.json("cert", "list") == site.json("cert", "list", "--pending") == []
    site.run("cert", "import", bob.cert)
    assert partner.readers() == {fingerprint(bob)}


def test_a_removed_certificate_does_not_return_under_its_other_address(
    partner: Partner, site: Site, root: Authority
) -> None:
    alias = "robert@partner.example"
    bob = root.issue("Bob", f"subjectAltName=email:{BOB},email:{alias}", rsa=True)
    site.run("trust", "add", root.own.cert)
    partner.write(signed(bob))
    site.run("cert", "remove", fingerprint(bob))
    assert partner.write(signed(bob), alias) == "pass"
    assert partner.readers(alias) == set()


def test_a_removal_does_not_bring_back_what_the_certificate_had_replaced(
    partner: Partner, site: Site, root: Authority
) -> None:
    old, new = root.person(BOB), root.person(BOB)
    site.run("trust", "add", root.own.cert)
    first = signed(old, age=EARLIER)
    partner.write(first)
    partner.write(signed(new))
    site.run("cert", "remove", fingerprint(new))
    partner.write(first)
    assert partner.readers() == set()


def test_a_removal_says_what_becomes_of_the_mail(
    partner: Partner, site: Site, root: Authority
) -> None:
    first, second, gateway = (root.person(BOB) for _ in range(3))
    site.run("cert", "import", first.cert, second.cert)
    site.run("cert", "import", "--domain", "partner.example", gateway.cert)
    assert site.run("cert", "remove", fingerprint(first)).stderr == b""
    said = site.run("cert", "remove", fingerprint(second)).stderr.decode()
    assert f"mail to {BOB} now falls back on the certificate of @partner.example" in said
    said = site.run("cert", "remove", "@partner.example").stderr.decode()
    assert "@partner.example is left with no usable certificate" in said


@pytest.mark.parametrize("interface", ["command", "api"])
def test_removing_a_root_names_those_who_lose_their_certificate(
    partner: Partner, site: Site, root: Authority, interface: str
) -> None:
    api = Api(site)
    api.sign_in()
    site.run("trust", "add", root.own.cert)
    partner.write(signed(root.person(BOB)))
    if interface == "api":
        said = str(api.call("DELETE", f"/trust/{fingerprint(root.own)}"))
    else:
        said = site.run("trust", "remove", fingerprint(root.own)).stderr.decode()
    assert f"{BOB} is left with no usable certificate" in said
    assert partner.readers() == set()


def test_the_format_of_an_import_needs_no_rule(site: Site, hop: NextHop, root: Authority) -> None:
    bob = root.issue("Bob", f"subjectAltName=email:{BOB}")
    site.apply_policy('[[outbound]]\nto = "@partner.example"\nencrypt = "required"\n')
    assert b"cert import --format compatible" in site.run("cert", "import", bob.cert).stderr
    assert site.run("cert", "import", "--format", "compatible", bob.cert).stderr == b""
    site.run("cert", "import", bob.cert)
    assert b"format: compatible" in site.run("explain", "--from", ALICE, "--to", BOB).stdout

    api, port = Api(site), site.listen("smtp", "outbound", hop.port)
    api.sign_in()
    site.start()

    def envelope() -> str:
        assert send(port, ALICE, [BOB], compose(ALICE, [BOB])).accepted
        return describe(hop.take(BOB).data)

    assert "aes-256-cbc" in envelope()
    assert api.request("POST", "/api/v1/certificates?format=gcm", bob.der)[0] == 422
    [warning] = api.call("POST", "/certificates?format=aead", bob.der)["warnings"]
    assert "was compatible, and is now aead" in warning
    assert "aes-256-gcm" in envelope()
