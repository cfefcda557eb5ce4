"""`postseal cms` and OpenSSL open each other's messages."""

from pathlib import Path

import pytest

from harness import libcrypto
from harness.cms import (
    PASSWORD,
    SECRET,
    SECRET_ID,
    TEXT,
    TRUST,
    by,
    cms,
    layers,
    refusal,
    saved,
    to,
)
from harness.openssl import openssl
from harness.paths import POSTSEAL, cert, key
from harness.process import Argument, run

PROVIDERS = ["-provider", "default", "-provider", "legacy"]
AES = [f"aes-{bits}-{mode}" for bits in (128, 192, 256) for mode in ("cbc", "gcm")]
WEAK = ["des-cbc", "des-ede3-cbc", "rc2-40-cbc", "rc2-64-cbc", "rc2-128-cbc"]
RECIPIENTS = ["rsa", "p256", "p384", "p521", "password", "secret"]


def write(*arguments: Argument, data: bytes = TEXT) -> bytes:
    return openssl("cms", *PROVIDERS, "-binary", "-outform", "DER", *arguments, stdin=data)


def read(*arguments: Argument, data: bytes) -> bytes:
    return openssl("cms", *PROVIDERS, "-binary", "-inform", "DER", *arguments, stdin=data)


def recipient(who: str) -> list[Argument]:
    shared: dict[str, list[Argument]] = {
        "password": ["-pwri_password", PASSWORD],
        "secret": ["-secretkey", SECRET, "-secretkeyid", SECRET_ID],
    }
    return shared.get(who, ["-recip", cert(who)])


def decrypt(who: str, data: bytes) -> bytes:
    private: list[Argument] = ["-inkey", key(who)] if key(who).exists() else []
    return read("-decrypt", *recipient(who), *private, data=data)


def verify(data: bytes, *arguments: Argument) -> bytes:
    return read("-verify", "-CAfile", cert("root"), *arguments, data=data)


def signer(who: str) -> list[Argument]:
    return ["-signer", cert(who), "-inkey", key(who)]


@pytest.mark.parametrize("cipher", AES)
@pytest.mark.parametrize("who", RECIPIENTS)
def test_envelopes(tmp_path: Path, who: str, cipher: str) -> None:
    assert decrypt(who, cms("encrypt", "--cipher", cipher, *to(who, tmp_path), data=TEXT)) == TEXT
    if who == "password" and "gcm" in cipher:
        return  # OpenSSL cannot write this: it would wrap the key with GCM too.
    for framing in ([], ["-stream"]):
        theirs = write("-encrypt", f"-{cipher}", *recipient(who), *framing)
        assert cms("decrypt", *by(who, tmp_path), data=theirs) == TEXT


@pytest.mark.parametrize("cipher", WEAK)
def test_legacy_ciphers(tmp_path: Path, cipher: str) -> None:
    theirs = write("-encrypt", "-" + cipher.replace("rc2-128", "rc2"), *recipient("rsa"))
    assert f"{cipher} is a legacy algorithm" in refusal("decrypt", "--key", key("rsa"), data=theirs)
    assert cms("decrypt", "--legacy", "--key", key("rsa"), data=theirs) == TEXT
    for who in ["rsa", "p256"] if cipher == "des-ede3-cbc" else ["rsa"]:
        ours = cms("encrypt", "--legacy", "--cipher", cipher, *to(who, tmp_path), data=TEXT)
        assert decrypt(who, ours) == TEXT


@pytest.mark.parametrize(
    ("who", "ours", "theirs"),
    [
        ("rsa", "--padding oaep", "-keyopt rsa_padding_mode:oaep"),
        ("rsa", "--padding pkcs1", "-keyopt rsa_padding_mode:oaep -keyopt rsa_oaep_md:sha384"),
        ("rsa", "--key-id", "-keyid"),
        ("p256", "--key-id", "-keyid"),
        ("p256", "--kdf x963-sha1", "-keyopt ecdh_kdf_md:sha224"),
        ("p256", "--kdf x963-sha512 --ukm", "-keyopt ecdh_kdf_md:sha512"),
        ("p384", "--wrap aes-192-wrap", "-keyopt ecdh_cofactor_mode:1"),
        ("p256", f"--entries shared --to {cert('p256')}", "-aes128-wrap"),
        ("rsa", f"--to {cert('x25519')}", f"-recip {cert('p521')}"),
    ],
)
def test_recipient_options(tmp_path: Path, who: str, ours: str, theirs: str) -> None:
    assert decrypt(who, cms("encrypt", *to(who, tmp_path), *ours.split(), data=TEXT)) == TEXT
    message = write("-encrypt", "-aes-128-cbc", *recipient(who), *theirs.split())
    assert cms("decrypt", "--key", key(who), data=message) == TEXT


@pytest.mark.parametrize(
    ("who", "ours", "theirs"),
    [
        ("rsa", "--digest sha256", "-md sha224"),
        ("rsa", "--digest sha512", "-md sha384 -stream"),
        ("rsa", "--pss", "-keyopt rsa_padding_mode:pss"),
        ("rsa", "--pss --digest sha384", "-md sha512 -keyopt rsa_padding_mode:pss"),
        ("rsa", "--no-attributes", "-noattr"),
        ("p256", "--key-id", "-keyid"),
        ("p384", "", "-md sha384"),
        ("p521", "--attribute 2.999=0500", "-md sha512 -cades"),
        ("p256", f"--key {key('rsa')} --cert {cert('rsa')}", " ".join(map(str, signer("rsa")))),
    ],
)
def test_signatures(tmp_path: Path, who: str, ours: str, theirs: str) -> None:
    text = saved(tmp_path / "text", TEXT)
    options = [*by(who, tmp_path), *ours.split()]
    assert verify(cms("sign", *options, data=TEXT)) == TEXT
    assert verify(cms("sign", "--detached", *options, data=TEXT), "-content", text) == TEXT
    options = ["-sign", *signer(who), *theirs.split()]
    assert cms("verify", *TRUST, data=write(*options, "-nodetach")) == TEXT
    assert cms("verify", *TRUST, "--content", text, data=write(*options)) == TEXT


@pytest.mark.parametrize("digest", ["md5", "sha1"])
def test_legacy_signatures(tmp_path: Path, digest: str) -> None:
    ours = cms("sign", "--legacy", "--digest", digest, *by("rsa", tmp_path), data=TEXT)
    assert verify(ours) == TEXT
    theirs = write("-sign", "-nodetach", "-md", digest, *signer("rsa"))
    assert f"{digest} is a legacy algorithm" in refusal("verify", *TRUST, data=theirs)
    assert cms("verify", "--legacy", *TRUST, data=theirs) == TEXT


def test_whole_mails_nested_by_mime(tmp_path: Path) -> None:
    text = b"Content-Type: text/plain\r\n\r\nHello\r\n"
    signed = openssl("cms", "-sign", *signer("p256"), stdin=text)
    encrypted = openssl("cms", "-encrypt", "-aes-256-gcm", *recipient("rsa"), stdin=signed)
    triple = openssl("cms", "-sign", *signer("alice"), stdin=encrypted)
    assert cms("verify", *TRUST, data=signed) == text
    assert cms("verify", *TRUST, *by("rsa", tmp_path), data=encrypted) == text
    assert cms("verify", *TRUST, data=cms("decrypt", *by("rsa", tmp_path), data=triple)) == text
    found = [it["content_type"] for it in layers(triple, *by("rsa", tmp_path))]
    assert found == ["SignedData", "data", "AuthEnvelopedData", "data", "SignedData", "data"]


def test_digested_and_encrypted_data(tmp_path: Path) -> None:
    assert read("-digest_verify", data=cms("digest", data=TEXT)) == TEXT
    assert cms("verify", data=write("-digest_create", "-md", "sha512")) == TEXT
    secret = by("secret", tmp_path)
    ours = cms("encrypt", *secret, "--unprotected-attribute", "2.999=0500", data=TEXT)
    assert read("-EncryptedData_decrypt", "-secretkey", SECRET, data=ours) == TEXT
    theirs = write("-EncryptedData_encrypt", "-aes-256-cbc", "-secretkey", SECRET)
    assert cms("decrypt", *secret, data=theirs) == TEXT


def test_signed_and_enveloped_data(tmp_path: Path) -> None:
    ours = cms("encrypt", "--sign", *by("alice", tmp_path), *to("rsa", tmp_path), data=TEXT)
    assert libcrypto.open_envelope(ours, "rsa") == TEXT
    theirs = libcrypto.sign_and_envelop(TEXT, "alice", "rsa")
    assert cms("verify", *TRUST, *by("rsa", tmp_path), data=theirs) == TEXT


@pytest.mark.parametrize("name", ["DSSSignByCarlNoInherit", "RSASignByCarl"])
def test_signing_with_old_keys(samples: Path, name: str) -> None:
    folder = samples / "rfc4134"
    options: list[Argument] = ["--key", folder / f"AlicePriv{name[:3]}Sign.pri"]
    options += ["--cert", folder / f"Alice{name}.cer"]
    assert "--legacy" in refusal("sign", *options, data=TEXT)
    for digest in ("sha1", "sha256"):
        ours = cms("sign", "--legacy", "--digest", digest, *options, data=TEXT)
        assert read("-verify", "-noverify", data=ours) == TEXT


def test_inner_types(tmp_path: Path) -> None:
    inner = write("-digest_create", "-md", "sha256")
    ours = cms("sign", "--nest", *by("rsa", tmp_path), data=inner)
    structure = verify(ours)
    assert inner.endswith(structure) and len(structure) > len(TEXT)
    pkcs7 = cms("sign", "--nest", "--pkcs7", *by("rsa", tmp_path), data=inner)
    assert structure in pkcs7 and cms("verify", *TRUST, data=pkcs7) == TEXT
    for content in (inner, structure):
        typed = ["-sign", "-nodetach", "-econtent_type", "1.2.840.113549.1.7.5"]
        assert cms("verify", *TRUST, data=write(*typed, *signer("rsa"), data=content)) == TEXT


def test_certificates_only() -> None:
    ours = run(POSTSEAL, "cms", "sign", "--certificates-only", "--pem", "--cert", cert("rsa"))
    pem = ours.stdout.replace(b" CMS-", b" PKCS7-")
    assert cert("rsa").read_bytes() in openssl("pkcs7", "-print_certs", stdin=pem)
    [theirs] = layers(openssl("crl2pkcs7", "-nocrl", "-certfile", cert("rsa")))
    assert theirs["certificates"] == ['"CN=rsa" <rsa@partner.example>']
