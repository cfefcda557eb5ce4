"""Output that no program here reads, opened step by step with pyca/cryptography."""

import hashlib
import hmac
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import mlkem
from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.keywrap import aes_key_unwrap

from harness.cms import TEXT, cms, oid, tlv
from harness.paths import cert, key
from harness.rfc8418 import Node, parse, unwrap_key


def fields(der: bytes) -> list[Node]:
    return parse(der)[0].children[1].children[0].children


def open_gcm(content_key: bytes, algorithm: Node, ciphertext: Node, tag: Node) -> bytes:
    nonce = algorithm.children[1].children[0].value
    return AESGCM(content_key).decrypt(nonce, ciphertext.value + tag.value, None)


@pytest.mark.parametrize("curve", ["x25519", "x448"])
def test_authenticated_data(curve: str) -> None:
    _, entries, _, _, _, attributes, mac = fields(cms("mac", "--to", cert(curve), data=TEXT))
    mac_key, _ = unwrap_key(entries.children, key(curve))
    assert hashlib.sha256(TEXT).digest() in attributes.raw
    assert hmac.digest(mac_key, b"\x31" + attributes.raw[1:], "sha256") == mac.value


def test_chacha20_poly1305() -> None:
    der = cms("encrypt", "--to", cert("x25519"), "--cipher", "chacha20-poly1305", data=TEXT)
    _, entries, info, tag = fields(der)
    _, algorithm, ciphertext = info.children
    name, nonce = algorithm.children
    assert name.raw == oid("2a864886f70d0109100312")
    cipher = ChaCha20Poly1305(unwrap_key(entries.children, key("x25519"))[0])
    assert cipher.decrypt(nonce.value, ciphertext.value + tag.value, None) == TEXT


def test_a_derived_key() -> None:
    _, entries, info, tag = fields(cms("encrypt", "--to", cert("x448"), "--derive-key", data=TEXT))
    name, algorithm = info.children[1].children
    assert name.raw == oid("2a864886f70d010910031f")
    kdf = HKDF(hashes.SHA256(), 32, b"The Cryptographic Message Syntax", algorithm.raw)
    content_key = kdf.derive(unwrap_key(entries.children, key("x448"))[0])
    assert open_gcm(content_key, algorithm, info.children[2], tag) == TEXT


@pytest.mark.parametrize("size", [768, 1024])
@pytest.mark.parametrize("options", [[], ["--ukm", "--key-id"]])
def test_ml_kem(samples: Path, size: int, options: list[str]) -> None:
    stem = samples / f"ml-kem/hackathon-carl-redhound/mlkem{size}"
    der = cms(
        "encrypt", "--to", f"{stem}_ee.der", "--at", "2027-01-01T00:00:00Z", *options, data=TEXT
    )
    _, entries, info, tag = fields(der)
    kind, entry = entries.children[0].children
    assert kind.raw == oid("2a864886f70d0109100d03")
    _, _, _, encapsulated, _, length, *ukm, wrap, wrapped = entry.children

    seed = Path(f"{stem}_seed_priv.der").read_bytes()[-64:]
    private = mlkem.MLKEM768PrivateKey if size == 768 else mlkem.MLKEM1024PrivateKey
    secret = private.from_seed_bytes(seed).decapsulate(encapsulated.value)
    other_info = tlv(0x30, wrap.raw, length.raw, *(it.raw for it in ukm))
    kek = HKDF(hashes.SHA256(), 32, None, other_info).derive(secret)
    _, algorithm, ciphertext = info.children
    assert open_gcm(aes_key_unwrap(kek, wrapped.value), algorithm, ciphertext, tag) == TEXT
