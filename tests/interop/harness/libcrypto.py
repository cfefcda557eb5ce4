"""SignedAndEnvelopedData, which OpenSSL's library knows and its command does not."""

import ctypes
from ctypes import c_void_p

from .paths import cert, key

NID_SIGNED_AND_ENVELOPED = 24

_library = ctypes.CDLL("libcrypto.so.3")


def sign_and_envelop(content: bytes, signer: str, recipient: str) -> bytes:
    message = _new("PKCS7_new")
    _do("PKCS7_set_type", message, NID_SIGNED_AND_ENVELOPED)
    _new("PKCS7_add_signature", message, _certificate(signer), _key(signer), _new("EVP_sha256"))
    _do("PKCS7_add_certificate", message, _certificate(signer))
    _do("PKCS7_set_cipher", message, _new("EVP_aes_256_cbc"))
    _new("PKCS7_add_recipient", message, _certificate(recipient))
    stream = _new("PKCS7_dataInit", message, None)
    _do("BIO_write", stream, content, len(content))
    _do("BIO_ctrl", stream, 11, 0, None)  # BIO_flush
    _do("PKCS7_dataFinal", message, stream)
    output = _new("BIO_new", _new("BIO_s_mem"))
    _do("i2d_PKCS7_bio", output, message)
    return _read(output)


def open_envelope(der: bytes, recipient: str) -> bytes:
    """The content. The signature is not checked: OpenSSL expects it in clear."""
    message = _new("d2i_PKCS7_bio", _new("BIO_new_mem_buf", der, len(der)), None)
    return _read(_new("PKCS7_dataDecode", message, _key(recipient), None, _certificate(recipient)))


def _certificate(name: str) -> c_void_p:
    return _new("PEM_read_bio_X509", _new("BIO_new_file", bytes(cert(name)), b"r"), *[None] * 3)


def _key(name: str) -> c_void_p:
    file = _new("BIO_new_file", bytes(key(name)), b"r")
    return _new("PEM_read_bio_PrivateKey", file, *[None] * 3)


def _read(stream: c_void_p) -> bytes:
    buffer, content = ctypes.create_string_buffer(4096), b""
    while (count := _library.BIO_read(stream, buffer, len(buffer))) > 0:
        content += buffer.raw[:count]
    return content


def _new(name: str, *arguments: object) -> c_void_p:
    function = _library[name]
    function.restype = c_void_p
    pointer = function(*arguments)
    assert pointer, name
    return c_void_p(pointer)


def _do(name: str, *arguments: object) -> None:
    assert _library[name](*arguments) > 0, name
