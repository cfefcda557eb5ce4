"""A second reader of X25519 and X448 mail, written from RFC 8418 and RFC 5083.

It shares no code with Postseal, and takes its primitives from pyca/cryptography.
"""

from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives import hashes, padding, serialization
from cryptography.hazmat.primitives.asymmetric import x448, x25519
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.kdf.x963kdf import X963KDF
from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap

AES = "6086480165030401"  # 2.16.840.1.101.3.4.1
WRAP_BYTES = {AES + "05": 16, AES + "19": 24, AES + "2d": 32}
CBC = {AES + "02", AES + "16", AES + "2a"}
GCM = {AES + "06", AES + "1a", AES + "2e"}
KDFS: dict[str, tuple[str, hashes.HashAlgorithm]] = {
    "2b8104010b01": ("x963", hashes.SHA256()),
    "2b8104010b02": ("x963", hashes.SHA384()),
    "2b8104010b03": ("x963", hashes.SHA512()),
    "2a864886f70d0109100313": ("hkdf", hashes.SHA256()),
    "2a864886f70d0109100314": ("hkdf", hashes.SHA384()),
    "2a864886f70d0109100315": ("hkdf", hashes.SHA512()),
}


class NotForThisKey(Exception):
    """No recipient entry unwraps with the key."""


@dataclass(frozen=True)
class Opened:
    content: bytes
    content_key: bytes
    kdf: str
    cipher: str
    recipient_entries: int


def decrypt(der: bytes, key_file: Path) -> Opened:
    """Opens EnvelopedData (AES-CBC) or AuthEnvelopedData (AES-GCM)."""
    envelope = parse(der)[0].children[1].children[0]
    entries = envelope.find(0x31)[0].children
    content_key, kdf = unwrap_key(entries, key_file)
    _, algorithm, encrypted = envelope.find(0x30)[0].children
    oid, parameters = algorithm.children
    aes = algorithms.AES(content_key)
    if oid.value.hex() in GCM:
        tag = envelope.find(0x04)[0].value
        gcm = Cipher(aes, modes.GCM(parameters.children[0].value, tag, 12)).decryptor()
        for attributes in envelope.find(0xA1):
            gcm.authenticate_additional_data(b"\x31" + attributes.raw[1:])
        content, mode = gcm.update(encrypted.octets()) + gcm.finalize(), "gcm"
    else:
        assert oid.value.hex() in CBC, f"unknown cipher {oid.value.hex()}"
        cbc = Cipher(aes, modes.CBC(parameters.value)).decryptor()
        unpad = padding.PKCS7(128).unpadder()
        padded = cbc.update(encrypted.octets()) + cbc.finalize()
        content, mode = unpad.update(padded) + unpad.finalize(), "cbc"
    return Opened(content, content_key, kdf, f"aes-{aes.key_size}-{mode}", len(entries))


def unwrap_key(entries: list["Node"], key_file: Path) -> tuple[bytes, str]:
    key = serialization.load_pem_private_key(key_file.read_bytes(), None)
    for kari in (entry for entry in entries if entry.tag == 0xA1):
        curve, point = kari.find(0xA0)[0].children[0].children
        oid, public = curve.children[0].value.hex(), point.value[1:]
        if oid == "2b656e" and isinstance(key, x25519.X25519PrivateKey):
            secret = key.exchange(x25519.X25519PublicKey.from_public_bytes(public))
        elif oid == "2b656f" and isinstance(key, x448.X448PrivateKey):
            secret = key.exchange(x448.X448PublicKey.from_public_bytes(public))
        else:
            continue
        algorithm, wrapped_keys = kari.find(0x30)
        scheme, wrap = algorithm.children
        kind, digest = KDFS[scheme.value.hex()]
        size = WRAP_BYTES[wrap.children[0].value.hex()]
        ukm = next((node.children[0].value for node in kari.find(0xA1)), None)
        # ECC-CMS-SharedInfo, RFC 8418 section 2.
        entity = b"" if ukm is None else encode(0xA0, encode(0x04, ukm))
        bits = encode(0xA2, encode(0x04, (size * 8).to_bytes(4, "big")))
        info = encode(0x30, wrap.raw + entity + bits)
        kdf = HKDF(digest, size, ukm, info) if kind == "hkdf" else X963KDF(digest, size, info)
        kek = kdf.derive(secret)
        for wrapped in wrapped_keys.children:
            try:
                return aes_key_unwrap(kek, wrapped.children[1].value), f"{kind}-{digest.name}"
            except InvalidUnwrap:
                continue
    raise NotForThisKey(key_file)


@dataclass(frozen=True)
class Node:
    tag: int
    value: bytes
    children: list["Node"]
    raw: bytes

    def find(self, tag: int) -> list["Node"]:
        return [child for child in self.children if child.tag == tag]

    def octets(self) -> bytes:
        return b"".join(child.octets() for child in self.children) or self.value


def parse(data: bytes, start: int = 0) -> tuple[Node, int]:
    """One BER value, and where it ends."""
    tag, length, at = data[start], data[start + 1], start + 2
    indefinite = length == 0x80
    if length > 0x80:
        at, length = at + length - 0x80, int.from_bytes(data[at : at + length - 0x80], "big")
    end = at + length
    if not tag & 0x20:
        return Node(tag, data[at:end], [], data[start:end]), end
    children = []
    while data[at : at + 2] != b"\0\0" if indefinite else at < end:
        child, at = parse(data, at)
        children.append(child)
    end = at + 2 if indefinite else end
    return Node(tag, b"", children, data[start:end]), end


def encode(tag: int, value: bytes) -> bytes:
    size = len(value).to_bytes((len(value).bit_length() + 7) // 8 or 1, "big")
    return bytes([tag] if len(value) < 128 else [tag, 0x80 + len(size)]) + size + value
