"""Mail handed to a real Postfix leaves encrypted or signed, and other software reads it."""

import base64
import email.policy
import random
import re

import pytest

from harness import mail, openssl, rfc8418
from harness.office import decrypt
from harness.paths import key
from harness.postfix import SETUPS

ALICE = "alice@example.com"
GCM, CBC = "authEnveloped-data", "enveloped-data"


@pytest.fixture(params=SETUPS)
def office(stage, request):
    return stage.office(request.param, request.param)


def carry(office, name, message=None):
    to = f"{name}@partner.example"
    assert office.postfix.submit(ALICE, [to], message or mail.compose(ALICE, [to])).accepted
    return office.hop.take(to)


def test_other_software_opens_all_six_key_types(office):
    expected = {
        "rsa": (CBC, "rsaEncryption", "aes-256-cbc"),
        "p256": (GCM, "dhSinglePass-stdDH-sha256kdf-scheme", "aes-256-gcm"),
        "p384": (GCM, "dhSinglePass-stdDH-sha384kdf-scheme", "aes-256-gcm"),
        "p521": (GCM, "dhSinglePass-stdDH-sha512kdf-scheme", "aes-256-gcm"),
        "x25519": (GCM, "1.2.840.113549.1.9.16.3.19", "aes-256-gcm"),
        "x448": (GCM, "1.2.840.113549.1.9.16.3.21", "aes-256-gcm"),
    }
    office.know(*expected)
    office.start()
    for name, (label, scheme, cipher) in expected.items():
        delivery = carry(office, name)
        assert delivery.message.get_param("smime-type") == label
        assert mail.TEXT.encode() not in delivery.data
        structure = openssl.describe(delivery.data)
        assert scheme in structure and cipher in structure
        entity = f"Content-Type: text/plain; charset=utf-8\r\n\r\n{mail.TEXT}\r\n"
        assert decrypt(delivery.data, name) == entity.encode()


@pytest.mark.parametrize("form", ["auto", "compatible"])
def test_thunderbird_opens_what_is_meant_for_desktop_clients(stage, thunderbird, form):
    names = ["rsa", "p256", "p384", "p521"] if form == "compatible" else ["rsa"]
    office = stage.office("lmtp", "milter")
    office.know(*names)
    office.site.apply_policy(f'[[outbound]]\nformat = "{form}"')
    office.start()
    for name in names:
        thunderbird.import_fixture(name)
        assert mail.TEXT.encode() in thunderbird.decrypt(mail.cms(carry(office, name).data))


def test_a_blind_recipient_gets_a_content_key_of_their_own(office):
    office.know("x25519", "aliases")
    office.start()
    seen, blind = "x25519@partner.example", "First.Last@partner.example"
    message = mail.compose(ALICE, [seen], Bcc=blind)
    assert office.postfix.submit(ALICE, [seen, blind], message).accepted
    copies = {"x25519": office.hop.take(seen).data, "aliases": office.hop.take(blind).data}
    opened = [rfc8418.decrypt(mail.cms(data), key(name)) for name, data in copies.items()]
    assert [each.recipient_entries for each in opened] == [1, 1]
    assert opened[0].content_key != opened[1].content_key
    assert b"first.last" not in (copies["x25519"] + opened[0].content).lower()


def test_awkward_bytes_and_a_large_body_arrive_unchanged(office):
    office.know("x25519")
    office.start()
    filler = base64.encodebytes(random.Random(1).randbytes(3_000_000)).decode()
    text = f".\n..\n.leading dot\nGrüße \n{'x' * 1200}\nFrom here\n{filler}\n\n"
    message = mail.compose(
        ALICE, ["x25519@partner.example"], text, Content_Transfer_Encoding="8bit"
    )
    opened = decrypt(carry(office, "x25519", message).data, "x25519")
    assert mail.body(opened) == mail.body(message)


def test_dsn_parameters_and_smtputf8_reach_the_far_end(office):
    office.know("x25519", "rsa")
    office.start()
    to = ["x25519@partner.example", "rsa@partner.example", "jürgen@partner.example"]
    with office.postfix.login(ALICE) as client:
        options = ["SMTPUTF8", "BODY=8BITMIME", "RET=HDRS", "ENVID=a+2Bb", "AUTH=<>"]
        assert client.mail(ALICE, options)[0] == 250
        for recipient in to:
            assert client.rcpt(recipient, ["NOTIFY=FAILURE,DELAY"])[0] == 250
        assert client.data(mail.compose(ALICE, to))[0] == 250
    for recipient in to:
        commands = office.hop.take(recipient).commands
        [sender] = [line for line in commands if line.startswith("MAIL")]
        [rcpt] = [line for line in commands if line.startswith(f"RCPT TO:<{recipient}>")]
        assert {"RET=HDRS", "ENVID=a+2Bb"} <= set(sender.split())
        assert "NOTIFY=FAILURE,DELAY" in rcpt
    assert "SMTPUTF8" in sender


def test_the_log_has_the_queue_id_and_no_text(stage):
    for setup in ("lmtp", "milter"):
        office = stage.office(setup, setup)
        office.know("rsa")
        office.start()
        to = ["rsa@partner.example"]
        sent = office.postfix.submit(ALICE, to, mail.compose(ALICE, to, Subject="Takeover"))
        office.hop.take(to[0])
        assert office.site.stop() == 0
        [line] = [line for line in office.site.log().splitlines() if to[0] in line]
        assert sent.reply.split()[-1] in line and "encrypted" in line
        for file in filter(lambda path: path.is_file(), office.site.directory.rglob("*")):
            assert not re.search(b"Takeover|eyes only", file.read_bytes()), file


def sample_messages(samples):
    """As Alice's mail program would submit them."""
    files = sorted(samples.glob("mail/*/*.eml"))
    assert len(files) == 50
    for file in files:
        message = re.sub(rb"\A(\xef\xbb\xbf|From .*\n)", b"", mail.crlf(file.read_bytes()))
        head, gap, body = message.partition(b"\r\n\r\n")
        head = re.sub(rb"(?im)^From:.*\n([ \t].*\n)*", b"", head + b"\r\n")
        message = f"From: {ALICE}\r\n".encode() + head + gap[2:] + body
        yield file.relative_to(samples), message if message.endswith(b"\n") else message + b"\r\n"


def parts(entity):
    """Each part's type and decoded content, as Python's parser sees them."""
    # It would take a space after an encoding's name for part of the name.
    entity = re.sub(rb"(?im)^(Content-Transfer-Encoding:.*?)[ \t]+\r$", rb"\1\r", entity)
    return [
        (part.get_content_type(), content(part))
        for part in email.message_from_bytes(entity, policy=email.policy.default).walk()
    ]


def content(part):
    decoded = part.get_payload(decode=True) or b""
    # A multipart that is cut off after its header gains the blank line that it lacked.
    return decoded.strip() if part.get_content_maintype() == "multipart" else decoded


def test_every_sample_comes_out_with_the_same_content(office, samples, subtests):
    office.know("x25519")
    office.start()
    for name, message in sample_messages(samples):
        with subtests.test(str(name)):
            opened = decrypt(carry(office, "x25519", message).data, "x25519")
            assert mail.body(opened) == mail.body(message)
            assert parts(opened) == parts(message)


@pytest.mark.parametrize(
    ("setup", "form"), [("lmtp", "clear"), ("milter", "clear"), ("proxy", "opaque")]
)
def test_signatures_over_every_sample_verify(stage, thunderbird, samples, subtests, setup, form):
    office = stage.office(setup, setup)
    office.hold_keys("alice")
    office.site.apply_policy(f'[[outbound]]\nsign = "required"\nsignature = "{form}"')
    office.start()
    for name, message in sample_messages(samples):
        with subtests.test(str(name)):
            delivery = carry(office, "plain", message)
            covered = openssl.verify(delivery.data)
            assert parts(covered) == parts(message)
            if form == "opaque":
                assert thunderbird.verify(mail.cms(delivery.data)) == covered
            else:
                boundary = f"\r\n--{delivery.message.get_boundary()}".encode()
                *_, signed, signature, _ = delivery.data.split(boundary)
                thunderbird.verify(mail.cms(signature[2:]), signed[2:])
