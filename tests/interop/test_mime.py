"""Other people's mail through the gateway, judged by OpenSSL, NSS and Python's MIME parser."""

import codecs
import email
import email.policy
import re
from collections.abc import Iterator
from pathlib import Path

import pytest

from harness import mail, openssl
from harness.nexthop import NextHop
from harness.nss import Thunderbird
from harness.paths import cert, key
from harness.site import Site
from harness.stage import Stage

ALICE = "alice@example.com"
RSA = "rsa@partner.example"
STRANGER = "stranger@partner.example"

# What mail servers change, and what readers differ about.
AWKWARD = {
    "8-bit": "Content-Type: text/plain; charset=utf-8\nContent-Transfer-Encoding: 8bit\n\nGrüße\n",
    "8-bit in name only": "Content-Transfer-Encoding: 8bit\n\nplain\n",
    "fragile lines": "\nFrom here\n.\n..\n-- \nSam\t\n\n\n",
    "long line": "\n" + "x" * 1200 + "\n",
    "empty": "\n",
    "epilogue": "Content-Type: multipart/mixed; boundary=b\n\n--b \n\none\n--b--\nafterwards\n",
    "forwarded": "Content-Type: multipart/mixed; boundary=b\nContent-Transfer-Encoding: 8bit\n\n"
    "--b\nContent-Type: message/rfc822\nContent-Transfer-Encoding: 8bit\n\n"
    "Subject: Grüße \nContent-Transfer-Encoding: 8bit\n\nGrüße \n--b--\n",
}


def ordinary_mail(samples: Path) -> Iterator[tuple[str, bytes]]:
    """Each message as a client would submit it, and from Alice so that it is signed."""
    files = sorted((samples / "mail").rglob("*.eml"))
    assert len(files) == 50
    texts = {str(file.relative_to(samples)): file.read_bytes() for file in files}
    for name, text in (texts | {name: text.encode() for name, text in AWKWARD.items()}).items():
        text = re.sub(rb"\AFrom .*\n", b"", mail.crlf(text.removeprefix(codecs.BOM_UTF8)))
        header, blank, body = (b"\r\n" + text).partition(b"\r\n\r\n")
        header = re.sub(rb"(?i)\r\n(From|Sender|Delivered-To):", rb"\r\nX-Was-\1:", header)
        text = f"From: {ALICE}".encode() + header + blank + body
        yield name, text if text.endswith(b"\r\n") else text + b"\r\n"


def content(entity: bytes) -> list[tuple[str, str | None, object]]:
    """The type, character set and decoded bytes of each leaf."""
    # Python does not know an encoding whose name is followed by white space.
    entity = re.sub(rb"(?im)^(Content-Transfer-Encoding:.*?)[ \t]+\r$", rb"\1\r", entity)
    return [
        (part.get_content_type(), part.get_content_charset(), part.get_payload(decode=True))
        for part in email.message_from_bytes(entity, policy=email.policy.default).walk()
        if not part.is_multipart() and part.get_content_maintype() != "multipart"
    ]


def detached(message: bytes) -> tuple[bytes, bytes]:
    """The signature of a multipart/signed message, and the bytes that it is over."""
    boundary = email.message_from_bytes(message).get_boundary()
    assert boundary
    _, signed, signature, end = message.split(b"\r\n--" + boundary.encode())
    assert end == b"--\r\n"
    return mail.cms(signature.removeprefix(b"\r\n")), signed.removeprefix(b"\r\n")


def give_alice_her_key(site: Site) -> None:
    site.run("key", "import", key("alice"), "--cert", cert("alice"))


def test_encrypted_mail_opens_with_the_same_content(
    site: Site, hop: NextHop, thunderbird: Thunderbird, samples: Path
) -> None:
    port = site.listen("smtp", "outbound", hop.port)
    site.run("cert", "import", cert("rsa"))
    site.start()
    thunderbird.import_fixture("rsa")
    for name, original in ordinary_mail(samples):
        assert mail.send(port, ALICE, [RSA], original).accepted, name
        sent = hop.take(RSA).data
        entity = openssl.decrypt(sent, "rsa")
        assert mail.body(entity) == mail.body(original), name
        assert content(entity) == content(original), name
        assert thunderbird.decrypt(mail.cms(sent)) == entity, name


@pytest.mark.parametrize("setup", ["lmtp", "milter"])
def test_signatures_survive_postfix(
    stage: Stage, site: Site, hop: NextHop, thunderbird: Thunderbird, samples: Path, setup: str
) -> None:
    # The second Postfix knows nothing of 8BITMIME, and so converts all that is labelled 8-bit.
    onward = stage.postfix(hop.port, None, domain="partner.example")
    onward.settings["smtp_discard_ehlo_keywords"] = "8bitmime"
    onward.start()
    postfix = stage.postfix(onward.ports[25], setup)
    postfix.attach(site)
    give_alice_her_key(site)
    site.start()
    postfix.start()
    for name, original in ordinary_mail(samples):
        assert postfix.submit(ALICE, [STRANGER], original).accepted, name
        arrived = hop.take(STRANGER).data
        signature, signed = detached(arrived)
        assert openssl.verify(arrived) == signed, name
        assert thunderbird.verify(signature, signed) == signed, name
        assert content(signed) == content(original), name


@pytest.mark.parametrize("form", ["clear", "opaque"])
def test_a_hidden_subject_reaches_a_reader_that_knows_no_header_protection(
    site: Site, hop: NextHop, thunderbird: Thunderbird, form: str
) -> None:
    port = site.listen("smtp", "outbound", hop.port)
    site.run("cert", "import", cert("rsa"))
    give_alice_her_key(site)
    site.apply_policy(f'[[outbound]]\nprotect_header = true\nsignature = "{form}"\n')
    site.start()
    thunderbird.import_fixture("rsa")
    assert mail.send(port, ALICE, [RSA], mail.compose(ALICE, [RSA], Subject="Merger")).accepted

    sent = hop.take(RSA)
    assert sent.message["Subject"] == "[...]"
    payload = email.message_from_bytes(openssl.verify(thunderbird.decrypt(mail.cms(sent.data))))
    assert (payload["Subject"], payload.get_param("hp")) == ("Merger", "cipher")
    assert "Subject: [...]" in payload.get_all("HP-Outer", [])
    assert payload.get_payload(decode=True) == f"Subject: Merger\r\n\r\n{mail.TEXT}\r\n".encode()


def test_the_examples_of_rfc_9788_arrive_with_their_subjects(
    stage: Stage, hop: NextHop, samples: Path
) -> None:
    site, keys, bob = stage.site(["smime.example"]), samples / "rfc9216", "bob@smime.example"
    port = site.listen("smtp", "inbound", hop.port)
    site.run("trust", "add", keys / "ca-rsa.crt")
    site.run("key", "import", keys / "bob.encrypt.key", "--cert", keys / "bob.encrypt.crt")
    site.run("allow", "add", "alice@smime.example")
    site.start()
    files = sorted((samples / "rfc9788").glob("*.eml"))
    assert len(files) == 6
    for file in files:
        assert mail.send(port, "alice@smime.example", [bob], mail.crlf(file.read_bytes())).accepted
        arrived = hop.take(bob).message
        assert arrived["X-Postseal-Signature"].startswith("pass"), file.name
        assert (arrived["Subject"], arrived["From"]) == (file.stem, "Alice <alice@smime.example>")
        if "-enc-" in file.name:
            assert arrived.get_content().startswith(f"This is the\r\n{file.stem}\r\n")


def test_mail_from_real_clients_gives_the_stated_results(
    stage: Stage, hop: NextHop, samples: Path
) -> None:
    folder, bob = samples / "clients" / "thunderbird-nss", "bob@example.com"
    site = stage.site()
    port = site.listen("smtp", "inbound", hop.port)
    (password := site.directory / "password").write_text("nss")
    site.run("trust", "add", folder / "TestCA.pem")
    site.run("key", "import", folder / "Bob.p12", "--password-file", password)
    site.run("allow", "add", "@example.com")
    site.start()
    rows = [row.split("\t") for row in (folder.parent / "RESULTS.tsv").read_text().splitlines()]
    results = {Path(file).name: result for file, result in rows if file.startswith(folder.name)}
    assert len(results) == 58
    for name, result in results.items():
        original = mail.crlf((folder / name).read_bytes())
        assert mail.send(port, ALICE, [bob], original).accepted, name
        arrived = hop.take(bob).message
        encryption = arrived.get("X-Postseal-Encryption", "")
        assert encryption.startswith("decrypted") == (".env." in name), name
        verdict = arrived.get("X-Postseal-Signature", "none").split(";")[0]
        if "signature" not in result:
            assert verdict == "none", name
        elif "SHA1" in name:
            assert verdict == "neutral", name
        elif "FAILS" in result:
            assert verdict == "fail", name
        else:
            # Where Dave has signed over Alice, one of the two is not the author.
            assert verdict == ("policy" if "dave" in name else "pass"), name
