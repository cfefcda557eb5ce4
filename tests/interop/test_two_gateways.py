"""Gateways that share only a root learn each other's certificates from signed mail."""

import pytest

from harness import mail, openssl, rfc8418
from harness.paths import cert, key

BOB, PARTNER = "bob@example.com", "x25519@partner.example"


def gateway(stage, setup, domain, *keys):
    office = stage.office(setup, setup, domain)
    office.site.run("trust", "add", cert("root"))
    office.hold_keys(*keys)
    office.site.apply_policy("[inbound]\nadmit_decryptable = true")
    return office


@pytest.mark.parametrize(("ours", "theirs"), [("lmtp", "milter"), ("milter", "proxy")])
def test_one_signed_greeting_leads_to_x25519_both_ways(stage, ours, theirs):
    offices = {
        BOB: gateway(stage, ours, "example.com", "bob-signing", "bob"),
        PARTNER: gateway(stage, theirs, "partner.example", "ed25519", "x25519"),
    }
    for office in offices.values():
        office.start()

    def write(sender, recipient, text):
        """Returns what crossed between the two sites."""
        here, there = offices[sender], offices[recipient]
        message = mail.compose(sender, [recipient], text)
        assert here.postfix.submit(sender, [recipient], message).accepted
        wire = here.hop.take(recipient)
        assert there.postfix.receive(sender, [recipient], wire.data).accepted
        read = there.hop.take(recipient)
        assert text.encode() in read.data and b"smime=pass" in read.data
        return wire

    assert write(BOB, PARTNER, "Hello").message.get_content_type() == "multipart/signed"
    for sender, recipient, name in [(PARTNER, BOB, "bob"), (BOB, PARTNER, "x25519")]:
        text = f"For the eyes of {name} only"
        wire = write(sender, recipient, text)
        assert wire.message.get_param("smime-type") == "authEnveloped-data"
        opened = rfc8418.decrypt(mail.cms(wire.data), key(name))
        assert (opened.kdf, opened.cipher) == ("hkdf-sha256", "aes-256-gcm")
        assert text.encode() in opened.content


@pytest.mark.parametrize("name", ["rsa", "p256"])
def test_a_correspondent_without_gcm_gets_mail_that_thunderbird_opens(stage, thunderbird, name):
    alice, them = "alice@example.com", f"{name}@partner.example"
    office = gateway(stage, "milter", "example.com", "alice")
    office.start()
    greeting = mail.around(openssl.sign(mail.ENTITY, name), them, [alice])
    offered = openssl.describe(greeting)
    assert "aes-256-cbc" in offered and "gcm" not in offered
    assert office.postfix.receive(them, [alice], greeting).accepted
    office.hop.take(alice)

    assert office.postfix.submit(alice, [them], mail.compose(alice, [them])).accepted
    reply = office.hop.take(them)
    assert reply.message.get_param("smime-type") == "enveloped-data"
    thunderbird.import_fixture(name)
    assert mail.TEXT.encode() in openssl.verify(thunderbird.decrypt(mail.cms(reply.data)))
