"""Other people's messages open to the content that their SOURCE.md states."""

from pathlib import Path

import pytest

from harness.cms import cms, layers, refusal, saved
from harness.process import Argument

SAMPLE = b"This is some sample content."


def some(folder: Path, pattern: str, count: int) -> list[Path]:
    files = sorted(folder.glob(pattern))
    assert len(files) == count, f"{folder}/{pattern}"
    return files


def decrypt(file: Path, *arguments: Argument) -> bytes:
    return cms("decrypt", *arguments, data=file.read_bytes())


@pytest.mark.parametrize(
    "name", [f"4.{n}.bin" for n in (1, 2, 3, 4, 5, 6, 7, 10)] + ["4.8.eml", "4.9.eml"]
)
def test_rfc_4134_signatures(samples: Path, name: str) -> None:
    folder = samples / "rfc4134"
    options: list[Argument] = ["--at", "2004-01-01T00:00:00Z"]
    options += ["--trust", folder / "CarlDSSSelf.cer", "--trust", folder / "CarlRSASelf.cer"]
    options += ["--content", folder / "ExContent.bin"] if name == "4.3.bin" else []
    data = (folder / name).read_bytes()
    assert "--legacy" in refusal("verify", *options, data=data)
    if name == "4.4.bin":  # It carries the CRL that revokes its own signer.
        assert "revoked" in refusal("verify", "--legacy", *options, data=data)
        options = ["--signature-only"]
    expected = b"\r\n" + SAMPLE if name.endswith(".eml") else SAMPLE
    assert cms("verify", "--legacy", *options, data=data) == expected


@pytest.mark.parametrize(
    "name", ["3.1.bin", "3.2.bin", "5.1.bin", "5.2.bin", "5.3.eml", "6.0.bin", "7.1.bin", "7.2.bin"]
)
def test_rfc_4134_other_types(samples: Path, tmp_path: Path, name: str) -> None:
    folder = samples / "rfc4134"
    secret = saved(tmp_path / "key", "737c791f25ead0e04629254352f7dc6291e5cb26917ada32\n")
    keys: list[Argument] = ["--key", folder / "BobPrivRSAEncrypt.pri", "--secret-key-file", secret]
    assert decrypt(folder / name, "--legacy", *keys) == SAMPLE


def test_rfc_4134_certificates_only(samples: Path) -> None:
    [layer] = layers((samples / "rfc4134/4.11.bin").read_bytes())
    assert (len(layer["certificates"]), layer["crls"], layer["signers"]) == (2, 1, [])


def test_rfc_8418_from_bouncy_castle(samples: Path) -> None:
    folder = samples / "rfc8418/bouncycastle"
    for file in some(folder, "*.der", 28):
        owner = folder / file.name.split("_")[0]
        for certificate in ([], ["--cert", f"{owner}.crt"]):
            content = decrypt(file, "--key", f"{owner}.key", *certificate)
            assert content == (folder / "content.txt").read_bytes(), file


def test_rfc_8418_from_smime_rs(samples: Path) -> None:
    folder = samples / "rfc8418/smime-rs"
    for file in some(folder, "*.p7m", 8):
        for certificate in ([], ["--cert", str(folder / "recipient.crt")]):
            content = decrypt(file, "--key", folder / "recipient.key", *certificate)
            assert content == b"deterministic X25519 test", file


@pytest.mark.parametrize(
    ("pattern", "count", "key", "words"),
    [
        ("rfc8551/authEnv*", 1, "../rfc4134/BobPrivRSAEncrypt.pri", b"=A1Hola Michael!"),
        ("smime-rs/*.p7m", 1, "smime-rs/rsa.key", b"AES-CCM AuthEnvelopedData test"),
        ("bouncycastle/auth*.p7m", 1, "bouncycastle/authenv-gcm-ber.key", b"auth-enveloped data"),
        ("bouncycastle/kari*.p7m", 3, "bouncycastle/kari.key", b"PKI-C CMS EnvelopedData Sample"),
    ],
)
def test_envelopes(samples: Path, pattern: str, count: int, key: str, words: bytes) -> None:
    for file in some(samples / "cms", pattern, count):
        assert words in decrypt(file, "--legacy", "--key", samples / "cms" / key), file


def test_ecdh_variants(samples: Path) -> None:
    folder = samples / "cms/bouncycastle/ecdh"
    expected = (folder / "sess.txt").read_text().replace("\n", "\r\n").encode()
    for file in some(folder, "*.asc", 16):
        assert decrypt(file, "--legacy", "--key", folder / "ecc.key") == expected, file


def test_rfc_8551_signature(samples: Path) -> None:
    data = (samples / "cms/rfc8551/signed-data.eml").read_bytes()
    assert cms("verify", "--legacy", "--signature-only", data=data) == b"\r\n" + SAMPLE


def test_gnupg_passwords(samples: Path, tmp_path: Path) -> None:
    for file in some(samples / "cms/gnupg", "*.p7m", 3):
        content = decrypt(file, "--password-file", saved(tmp_path / "password", "abc\n"))
        assert b"The police are making" in content, file


def test_rustcrypto(samples: Path, tmp_path: Path) -> None:
    folder = samples / "cms/rustcrypto"
    password = saved(tmp_path / "password", "password")
    secret = saved(tmp_path / "secret", "0102030405060708090a0b0c0d0e0f00")
    for file in some(folder, "*.bin", 5):
        content = decrypt(
            file, "--legacy", "--password-file", password, "--secret-key-file", secret
        )
        assert content.splitlines() == (folder / "data.txt").read_bytes().splitlines(), file


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cms/pyasn1/nokey-authdata-gmac.der", ("AuthenticatedData", "kekri")),
        ("cms/pyasn1/nokey-authdata-hmac.der", ("AuthenticatedData", "kekri")),
        ("cms/pyasn1/nokey-authenv-attrs.der", ("AuthEnvelopedData", "unknown")),  # RFC 8696
        ("skipjack-kea/structure-only-enveloped.der", ("EnvelopedData", "kari")),
    ],
)
def test_inspecting_without_keys(samples: Path, name: str, expected: tuple[str, str]) -> None:
    outer = layers((samples / name).read_bytes())[0]
    assert (outer["content_type"], outer["recipients"][0]["kind"]) == expected


def test_ml_kem_512_with_each_key_encoding(samples: Path) -> None:
    folder = samples / "ml-kem/ml-kem-512"
    for key in some(folder, "*.priv", 3):
        assert decrypt(folder / "ML-KEM-512.cms", "--key", key) == b"Hello, world!", key


@pytest.mark.parametrize("maker", ["bc", "carl-redhound", "cryptonext"])
@pytest.mark.parametrize("size", [768, 1024])
def test_ml_kem_from_the_hackathon(samples: Path, maker: str, size: int) -> None:
    folder = samples / f"ml-kem/hackathon-{maker}"
    [certificate] = some(folder, f"*{size}_ee.der", 1)
    keys = some(folder, f"*{size}*_priv.der", 3 if maker == "carl-redhound" else 1)
    for file in some(folder, f"*{size}_kemri*", 4):
        for key in keys:
            content = decrypt(file, "--key", key, "--cert", certificate)
            assert content == (folder / "expected_plaintext.txt").read_bytes(), (file, key)
