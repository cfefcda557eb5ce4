"""The independent readers are themselves right, so that their word on Postseal counts."""

import pytest
from cryptography.exceptions import InvalidTag

from harness import mail, openssl, rfc8418
from harness.mail import ENTITY
from harness.paths import key


def test_the_rfc8418_reader_opens_bouncy_castle(samples):
    folder = samples / "rfc8418/bouncycastle"
    files = [f for f in folder.glob("x*.der") if "gcm" in f.name or "cbc" in f.name]
    assert {f.name.split("_")[0] for f in files} == {"x25519", "x448"}
    for file in files:
        opened = rfc8418.decrypt(file.read_bytes(), folder / f"{file.name.split('_')[0]}.key")
        assert opened.content == (folder / "content.txt").read_bytes(), file.name


def test_the_rfc8418_reader_opens_smime_rs(samples):
    folder = samples / "rfc8418/smime-rs"
    files = list(folder.glob("*.p7m"))
    assert len(files) == 8
    for file in files:
        opened = rfc8418.decrypt(file.read_bytes(), folder / "recipient.key")
        assert b"deterministic X25519 test" in opened.content, file.name


def test_the_rfc8418_reader_refuses_a_wrong_key_and_a_wrong_tag(samples):
    folder = samples / "rfc8418/bouncycastle"
    der = min(folder.glob("x25519*gcm*.der")).read_bytes()
    with pytest.raises(rfc8418.NotForThisKey):
        rfc8418.decrypt(der, key("x25519"))
    changed = bytearray(der)
    changed[-10] ^= 1
    with pytest.raises(InvalidTag):
        rfc8418.decrypt(bytes(changed), folder / "x25519.key")


def test_thunderbird_opens_and_verifies_openssl(thunderbird):
    thunderbird.import_fixture("rsa")
    assert thunderbird.decrypt(mail.cms(openssl.encrypt(ENTITY, "rsa"))) == ENTITY
    signed = mail.cms(openssl.sign(ENTITY, "alice", "-nodetach"))
    assert thunderbird.verify(signed) == ENTITY
    with pytest.raises(AssertionError):
        thunderbird.verify(signed.replace(b"figures", b"fingers"))
