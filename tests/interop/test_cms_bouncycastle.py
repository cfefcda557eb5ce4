"""`postseal cms` and Debian's Bouncy Castle open each other's messages."""

import re
from collections.abc import Iterator
from pathlib import Path

import pytest

from harness import bouncycastle
from harness.bouncycastle import BouncyCastle
from harness.cms import TEXT, TRUST, by, cms, integer, layers, oid, refusal, saved, tlv, to
from harness.process import Argument

RECIPIENTS = ["rsa", "p256", "p384", "p521", "password", "secret"]
AES = [f"aes-{bits}-{mode}" for bits in (128, 192, 256) for mode in ("cbc", "gcm", "ccm")]


@pytest.fixture(scope="module")
def bc() -> Iterator[BouncyCastle]:
    with bouncycastle.start() as ask:
        yield ask


def constant(cipher: str) -> str:
    """The field of CMSAlgorithm."""
    return cipher.upper().replace("AES-", "AES").replace("-", "_")


@pytest.mark.parametrize("cipher", AES)
@pytest.mark.parametrize("who", RECIPIENTS)
def test_envelopes(bc: BouncyCastle, tmp_path: Path, who: str, cipher: str) -> None:
    ours = cms("encrypt", "--cipher", cipher, *to(who, tmp_path), data=TEXT)
    assert bc("open", who, data=ours) == TEXT
    # It lets an authenticated cipher into EnvelopedData too.
    for kind in ["envelope"] if "cbc" in cipher else ["envelope", "auth-envelope"]:
        theirs = bc(kind, constant(cipher), who, data=TEXT)
        assert cms("decrypt", *by(who, tmp_path), data=theirs) == TEXT


@pytest.mark.parametrize("cipher", ["des-cbc", "des-ede3-cbc", "rc2-cbc"])
def test_legacy_ciphers(bc: BouncyCastle, tmp_path: Path, cipher: str) -> None:
    name = cipher.replace("rc2", "rc2-128")
    ours = cms("encrypt", "--legacy", "--cipher", name, *to("rsa", tmp_path), data=TEXT)
    assert bc("open", "rsa", data=ours) == TEXT
    theirs = bc("envelope", constant(cipher), "rsa", data=TEXT)
    assert cms("decrypt", "--legacy", *by("rsa", tmp_path), data=theirs) == TEXT


@pytest.mark.parametrize(
    ("who", "options"),
    [
        ("rsa", "--attribute 2.999.1=0500 --unprotected-attribute 2.999.2=0500"),
        ("p256", "--ukm"),
        ("p256", "--entries shared"),
    ],
)
def test_envelope_options(bc: BouncyCastle, tmp_path: Path, who: str, options: str) -> None:
    ours = cms("encrypt", *to(who, tmp_path) * 2, *options.split(), data=TEXT)
    assert bc("open", who, data=ours) == TEXT


@pytest.mark.parametrize("who", RECIPIENTS)
def test_authenticated_data(bc: BouncyCastle, tmp_path: Path, who: str) -> None:
    for digest in ("sha256", "sha384", "sha512"):
        ours = cms("mac", "--digest", digest, *to(who, tmp_path), data=TEXT)
        assert bc("open", who, data=ours) == TEXT
    assert cms("verify", *by(who, tmp_path), data=bc("mac", who, data=TEXT)) == TEXT


@pytest.mark.parametrize(
    ("who", "ours", "theirs"),
    [
        ("rsa", "", "SHA512withRSA"),
        ("rsa", "--pss", "SHA256withRSAandMGF1"),
        ("rsa", "--legacy --digest md2", "MD2withRSA"),
        ("p256", "--key-id", "SHA256withECDSA"),
        ("p521", "", "SHA512withECDSA"),
        ("ed25519", "", "Ed25519"),
        ("ed25519", "--no-attributes", "Ed25519"),
    ],
)
def test_countersigned_signatures(
    bc: BouncyCastle, tmp_path: Path, who: str, ours: str, theirs: str
) -> None:
    signed = cms("sign", *by(who, tmp_path), *ours.split(), data=TEXT)
    signed = cms("sign", "--countersign", *by("p384", tmp_path), data=signed)
    assert bc("open", "", data=signed) == TEXT

    signed = bc("sign", theirs, who, "alice", data=TEXT)
    assert cms("verify", "--legacy", *TRUST, data=signed) == TEXT
    [notary] = layers(signed)[0]["signers"][0]["countersigners"]
    assert "alice@example.com" in notary["certificate"]


@pytest.mark.parametrize("rule", [[], ["--pkcs7"]])
def test_nesting_by_either_rule(bc: BouncyCastle, tmp_path: Path, rule: list[str]) -> None:
    for inner in (cms("digest", data=TEXT), cms("encrypt", *to("rsa", tmp_path), data=TEXT)):
        signed = cms("sign", "--nest", *rule, *by("p256", tmp_path), data=inner)
        assert bc("open", "rsa", data=signed) == TEXT


def test_compressed_data(bc: BouncyCastle) -> None:
    assert cms("decrypt", data=bc("compress", data=TEXT)) == TEXT


def test_kea_with_the_values_of_nist(bc: BouncyCastle, samples: Path, tmp_path: Path) -> None:
    """A message made by hand from the e-mail example, with Bouncy Castle's SKIPJACK."""
    files = [samples / "skipjack-kea" / name for name in ("nist-annex.txt", "derived.txt")]
    pairs = re.findall(r"^(\w+) = (\w+)$", "".join(f.read_text() for f in files), re.MULTILINE)
    value = {name: bytes.fromhex(digits) for name, digits in reversed(pairs)}
    number = {name: integer(int.from_bytes(it)) for name, it in value.items()}
    cipher, kea, wrap, scheme = (oid(f"6086480165020101{arc:02x}") for arc in (4, 22, 23, 24))

    iv = ciphertext = b"Fortezza"
    for block in (b"Sixteen ", b"letters.", b"\x08" * 8):
        mixed = bytes(a ^ b for a, b in zip(block, ciphertext[-8:], strict=True))
        ciphertext += bc("skipjack", value["cek"][::-1].hex(), data=mixed[::-1])[::-1]
    originator = tlv(0xA1, tlv(0x30, kea, tlv(0x04, value["id"])), tlv(0x03, b"\0", value["Ya"]))
    wrapped = tlv(0x30, tlv(0xA0, tlv(0x04, b"B")), tlv(0x04, value["wrapped"]))
    ukm = tlv(0xA1, tlv(0x04, value["Ra"]))
    rest = tlv(0x30, scheme, tlv(0x30, wrap)) + tlv(0x30, wrapped)
    kari = tlv(0xA1, integer(3), tlv(0xA0, originator), ukm, rest)
    algorithm = tlv(0x30, cipher, tlv(0x30, tlv(0x04, iv)))
    content = tlv(0x30, oid("2a864886f70d010701"), algorithm, tlv(0x80, ciphertext[8:]))
    envelope = tlv(0x30, integer(2), tlv(0x31, kari), content)
    message = tlv(0x30, oid("2a864886f70d010703"), tlv(0xA0, envelope))

    group = tlv(0x30, kea, tlv(0x30, number["p"], number["q"], number["g"]))
    pkcs8 = tlv(0x30, integer(0), group, tlv(0x04, number["xb"]))
    key: list[Argument] = ["--key", saved(tmp_path / "key", pkcs8)]
    assert "--legacy" in refusal("decrypt", *key, data=message)
    assert cms("decrypt", "--legacy", *key, data=message) == b"Sixteen letters."
