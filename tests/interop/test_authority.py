"""What the built-in authority makes, as OpenSSL and Thunderbird's NSS see it."""

from pathlib import Path

import pytest

from harness import mail
from harness.nexthop import NextHop
from harness.nss import Thunderbird
from harness.openssl import openssl
from harness.process import run
from harness.site import Site

ADDRESS = "bea@partner.example"


def init(site: Site, *options: str) -> Path:
    root = site.directory / "root.pem"
    site.run("ca", "init", "-o", root, *options)
    return root


def issue(site: Site, address: str, key_type: str) -> Path:
    """One certificate, in a file."""
    site.run("ca", "issue", address, "--key-type", key_type, "--alone")
    file = site.directory / f"{address}.pem"
    file.write_bytes(site.run("ca", "show", address).stdout)
    return file


@pytest.mark.parametrize("root_type", ["rsa", "p384", "ed25519"])
def test_openssl_accepts_certificates_strictly(site: Site, root_type: str) -> None:
    root = init(site, "--key-type", root_type, "--domain", "partner.example")
    for key_type, purpose in [
        ("rsa-2048", "smimesign"),
        ("rsa-2048", "smimeencrypt"),
        ("p256", "smimesign"),
        ("ed25519", "smimesign"),
        ("x25519", "any"),
        ("x448", "any"),
    ]:
        address = f"{key_type}.{purpose}@partner.example"
        checks = ["-x509_strict", "-purpose", purpose, "-verify_email", address]
        file = issue(site, address, key_type)
        assert openssl("verify", "-CAfile", root, *checks, file).endswith(b": OK\n")


def test_openssl_honours_the_crl(site: Site) -> None:
    root = init(site, "--key-type", "p256", "--crl-url", "http://ca.example/ca.crl")
    lost, kept = issue(site, "lost@example.com", "p256"), issue(site, "kept@example.com", "p256")
    crl = site.directory / "crl.pem"

    def verdict(certificate: Path) -> bytes:
        site.run("ca", "crl", "-o", crl)
        options: list[str | Path] = ["-CAfile", root, "-CRLfile", crl, "-crl_check"]
        result = run("openssl", "verify", *options, certificate, check=False)
        return result.stdout + result.stderr

    assert verdict(lost).endswith(b": OK\n")
    serial = openssl("x509", "-in", lost, "-noout", "-serial").decode().strip().split("=")[1]
    site.run("ca", "revoke", serial, "--reason", "key-compromise")
    assert b"certificate revoked" in verdict(lost)
    assert verdict(kept).endswith(b": OK\n")
    assert b"Key Compromise" in openssl("crl", "-in", crl, "-noout", "-text")
    assert openssl("crl", "-in", crl, "-noout", "-crlnumber") == b"crlNumber=0x03\n"


@pytest.mark.parametrize(
    ("key_type", "options"), [("rsa", []), ("p256", []), ("p384", ["--compatible"])]
)
def test_thunderbird_imports_an_identity_and_opens_the_gateways_mail(
    site: Site, hop: NextHop, thunderbird: Thunderbird, key_type: str, options: list[str]
) -> None:
    thunderbird.trust(init(site))
    file, password = site.directory / "bea.p12", site.directory / "password"
    password.write_text("pässword\n")
    export: list[str | Path] = ["-o", file, "--password-file", password, *options]
    site.run("ca", "issue", ADDRESS, "--key-type", key_type, "--name", "Bea Müller", *export)
    thunderbird.import_pkcs12(file, "pässword")
    for usage in "SR":
        verdict = thunderbird.tool("certutil", "-V", "-e", "-n", ADDRESS, "-u", usage)
        assert b"certificate is valid" in verdict

    port = site.listen("smtp", "outbound", hop.port)
    site.start()
    mail.send(
        port,
        "alice@example.com",
        [ADDRESS],
        mail.compose("alice@example.com", [ADDRESS], "For Bea alone"),
    )
    assert b"For Bea alone" in thunderbird.decrypt(mail.cms(hop.take(ADDRESS).data))
