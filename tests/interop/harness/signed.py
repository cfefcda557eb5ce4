"""Signed mail with what `openssl cms` cannot put in: CRLs, a key preference and a signing time."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from cryptography import x509

from .authority import Issued
from .cms import integer, oid, tlv
from .mail import ENTITY, crlf
from .openssl import openssl

PKCS = "2a864886f70d01"  # 1.2.840.113549.1
SHA256 = tlv(0x30, oid("608648016503040201"))
RSA = tlv(0x30, oid(PKCS + "0101"), tlv(0x05))
DATA = oid(PKCS + "0701")


def signed(
    signer: Issued,
    *enclosed: Issued,
    crls: Sequence[bytes] = (),
    prefer: Issued | None = None,
    age: timedelta = timedelta(),
) -> bytes:
    """An opaque-signed entity, which OpenSSL has verified. The signer's key is RSA."""
    time = (datetime.now(UTC) - age).strftime("%y%m%d%H%M%SZ").encode()
    values = {
        "0903": DATA,
        "0904": tlv(0x04, hashlib.sha256(ENTITY).digest()),
        "0905": tlv(0x17, time),
    }
    if prefer:
        values["0910020b"] = tlv(0xA0, _issuer_and_serial(prefer))
    attributes = sorted(tlv(0x30, oid(PKCS + arcs), tlv(0x31, it)) for arcs, it in values.items())
    signature = openssl("dgst", "-sha256", "-sign", signer.key, stdin=tlv(0x31, *attributes))
    version, name = integer(1), tlv(0x30, _issuer_and_serial(signer))
    info = tlv(0x30, version, name, SHA256, tlv(0xA0, *attributes), RSA, tlv(0x04, signature))
    fields = [
        version,
        tlv(0x31, SHA256),
        tlv(0x30, DATA, tlv(0xA0, tlv(0x04, ENTITY))),
        tlv(0xA0, *(one.der for one in (signer, *enclosed))),
        tlv(0xA1, *crls) if crls else b"",
        tlv(0x31, info),
    ]
    der = tlv(0x30, oid(PKCS + "0702"), tlv(0xA0, tlv(0x30, *fields)))
    assert openssl("cms", "-verify", "-noverify", "-inform", "DER", stdin=der) == ENTITY
    return crlf(
        b"MIME-Version: 1.0\nContent-Type: application/pkcs7-mime; smime-type=signed-data\n"
        b"Content-Transfer-Encoding: base64\n\n" + base64.encodebytes(der)
    )


def _issuer_and_serial(issued: Issued) -> bytes:
    certificate = x509.load_der_x509_certificate(issued.der)
    return certificate.issuer.public_bytes() + integer(certificate.serial_number)
