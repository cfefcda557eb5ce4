"""What someone who holds no key can make of an envelope that they saw on its way."""

import base64
from collections.abc import Sequence

from cryptography.hazmat.primitives.ciphers.aead import AESCCM

from . import mail
from .rfc8418 import AES, encode, parse

BLOCK = 16
ENVELOPED_DATA = bytes.fromhex("06092a864886f70d010703")
AUTH_ENVELOPED_DATA = bytes.fromhex("060b2a864886f70d0109100117")
AES_256_CCM = encode(0x06, bytes.fromhex(AES + "2f"))
AES_256_CBC = encode(0x06, bytes.fromhex(AES + "2a"))
HEADER = (
    b"MIME-Version: 1.0\r\nContent-Type: application/pkcs7-mime; smime-type=enveloped-data\r\n"
    b"Content-Transfer-Encoding: base64\r\n\r\n"
)


def enveloped(der: bytes) -> bytes:
    """The MIME entity for an EnvelopedData."""
    return HEADER + mail.crlf(base64.encodebytes(der))


def xor(*blocks: bytes) -> bytes:
    result = 0
    for block in blocks:
        result ^= int.from_bytes(block, "big")
    return result.to_bytes(BLOCK, "big")


class Captured:
    """An AES-256 envelope. `blocks[0]` is the IV or nonce, and the ciphertext follows."""

    def __init__(self, entity: bytes) -> None:
        envelope = parse(mail.cms(entity))[0].children[1].children[0]
        self._recipients = envelope.find(0x31)[0].raw
        self.encrypted_key = envelope.find(0x31)[0].children[0].children[-1].value
        content_type, algorithm, encrypted = envelope.find(0x30)[0].children
        self._content_type = content_type.raw
        parameters, text = algorithm.children[1], encrypted.octets()
        self.blocks = [(parameters.children or [parameters])[0].value]
        self.blocks += [text[at : at + BLOCK] for at in range(0, len(text), BLOCK)]

    def before_first(self, known: bytes, wanted: bytes) -> bytes:
        """The block after which the first one decrypts to `wanted` in place of `known`."""
        return xor(self.blocks[0], known, wanted)

    def as_ccm(self, content_key: bytes, entity: bytes, tag_length: int) -> bytes:
        """An entity with the same recipient entries around AES-CCM. It takes the content key."""
        nonce = self.blocks[0][:12]
        sealed = AESCCM(content_key, tag_length).encrypt(nonce, entity, None)
        ciphertext, tag = sealed[:-tag_length], sealed[-tag_length:]
        parameters = encode(0x30, encode(0x04, nonce) + encode(0x02, bytes([tag_length])))
        algorithm = encode(0x30, AES_256_CCM + parameters)
        content = encode(0x30, self._content_type + algorithm + encode(0x80, ciphertext))
        envelope = encode(0x30, b"\x02\x01\x00" + self._recipients + content + encode(0x04, tag))
        return enveloped(encode(0x30, AUTH_ENVELOPED_DATA + encode(0xA0, envelope)))

    def as_cbc(self, blocks: Sequence[bytes]) -> bytes:
        """An entity with the same recipient entries around this IV and ciphertext."""
        algorithm = encode(0x30, AES_256_CBC + encode(0x04, blocks[0]))
        content = encode(0x30, self._content_type + algorithm + encode(0x80, b"".join(blocks[1:])))
        envelope = encode(0x30, b"\x02\x01\x00" + self._recipients + content)
        return enveloped(encode(0x30, ENVELOPED_DATA + encode(0xA0, envelope)))
