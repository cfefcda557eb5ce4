"""A second reader opens every RFC 8418 combination that `cms encrypt` writes."""

from itertools import product

import pytest

from harness import rfc8418
from harness.cms import TEXT, cms
from harness.paths import cert, key


@pytest.mark.parametrize("curve", ["x25519", "x448"])
@pytest.mark.parametrize("family", ["hkdf", "x963"])
@pytest.mark.parametrize("digest", ["sha256", "sha384", "sha512"])
def test_every_scheme(curve: str, family: str, digest: str) -> None:
    kdf = f"{family}-{digest}"
    for bits, mode, ukm in product((128, 192, 256), ("gcm", "cbc"), ([], ["--ukm"])):
        cipher = f"aes-{bits}-{mode}"
        der = cms("encrypt", "--to", cert(curve), "--kdf", kdf, "--cipher", cipher, *ukm, data=TEXT)
        opened = rfc8418.decrypt(der, key(curve))
        assert (opened.content, opened.kdf, opened.cipher) == (TEXT, kdf, cipher)


@pytest.mark.parametrize(("entries", "count"), [("unique", 3), ("shared", 2)])
def test_several_recipients_and_attributes(entries: str, count: int) -> None:
    names = ["x25519", "bob", "x448"]
    options = ["--entries", entries, "--key-id", "--attribute", "2.999=0500"]
    der = cms("encrypt", *options, "--to", *map(cert, names), data=TEXT)
    for name in names:
        opened = rfc8418.decrypt(der, key(name))
        assert (opened.content, opened.recipient_entries) == (TEXT, count)
