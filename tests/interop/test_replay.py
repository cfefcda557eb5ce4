"""Promise 8, through Postfix: who sends an envelope again learns nothing of what it holds."""

import re

import pytest

from harness import mail, openssl
from harness.captured import BLOCK, Captured, enveloped, xor
from harness.paths import cert, key
from harness.postfix import INBOUND_SETUPS, OUTSIDE
from harness.process import run

ALICE, POSTMASTER, GONE = "alice@example.com", "postmaster@example.com", "gone@example.com"
PARTNER, STRANGER = "rsa@partner.example", "someone@elsewhere.example"
SECRET = b"PIN-4711-is-ours"
# The secret fills the fourth block, between blocks that hold no line break.
ENTITY = b"Content-Type: text/plain\r\n\r\n" + b"x" * 20 + SECRET + b"y" * 32 + b"\r\n"
REJECT = '[inbound]\nunsigned_cbc = "reject"'
OPEN = ["openssl", "cms", "-decrypt", "-binary", "-recip", cert("alice"), "-inkey", key("alice")]

every_setup = pytest.mark.parametrize("setup", INBOUND_SETUPS)


def open_office(stage, setup, policy="", **postfix):
    office = stage.office("lmtp", setup)
    office.site.run("key", "import", key("alice"), "--cert", cert("alice"), "--for", "@example.com")
    office.site.run("allow", "add", "@partner.example")
    office.site.run("trust", "add", cert("root"))
    office.site.apply_policy(policy or "[inbound]")
    office.hop.extensions.remove("DSN")
    office.hop.refuse[GONE] = "550 5.1.1 No such user"
    office.postfix.settings |= postfix
    office.start()
    return office


def outside_view(office, entity, sender=STRANGER, to=ALICE, **fields):
    """Sends with a wish for every report. Returns the reply and all that then goes outside."""
    office.hop.deliveries.clear()
    message = mail.around(entity, PARTNER, [to], Message_ID="<1@mail.test>", **fields)
    with mail.connect(office.postfix.ports[25], OUTSIDE) as client:
        sent = mail.transact(client, sender, [to], message, [], ["NOTIFY=SUCCESS,FAILURE"])
    office.postfix.settle()
    reply = re.sub(r"queued as \w+", "queued", sent.reply)
    return [reply, *map(gist, office.hop.to(sender))]


def gist(report):
    """A report without its queue ids, times and boundary."""
    text = report.data.decode(errors="replace")
    kept = r"(?im)^(?:Action|Status|Diagnostic-Code|Subject|Content-X|X-Postseal-[\w-]+"
    kept += r"|Content-Type(?!: multipart/report)|Authentication-Results):.*(?:\n[ \t].*)*"
    return "\n".join(re.findall(kept, text)) + ("\nSECRET" if SECRET.decode() in text else "")


def as_field(entity, flip=0):
    """Moves the secret into a Content-X field in front of the entity's own header.

    A splice leaves noise, and a line break in that would end the field. The attacker would try
    again; the test looks with the key instead.
    """
    at = entity.index(SECRET) // BLOCK + 1
    while True:
        stolen = Captured(openssl.encrypt(entity, "alice"))
        blocks, first = stolen.blocks, entity[:BLOCK]
        before = xor(blocks[at - 1], bytes([0] * 15 + [flip]))
        spliced = stolen.as_cbc(
            [
                *(stolen.before_first(first, b"Content-X: aaaaa"), blocks[1]),
                *(before, blocks[at], blocks[at + 1]),
                stolen.before_first(first, b"\nContent-Type:" + first[-2:]),
                *blocks[1:],
            ]
        )
        plain = run(*OPEN, stdin=spliced).stdout
        if not re.search(b"[\r\n\0]", plain[16:32] + plain[48:80]):
            return spliced


def signed(entity=ENTITY):
    """Clear-signed, from its Content-Type on, and with the secret on a block's edge."""
    whole = openssl.sign(entity, "rsa").removeprefix(b"MIME-Version: 1.0\r\n")
    gap = b"-" * (-whole.index(SECRET) % BLOCK) if SECRET in whole else b""
    return whole.replace(b"This is an S/MIME", b"This is an S/MIME" + gap)


def top_header(delivery):
    return delivery.data.partition(b"\r\n\r\n")[0]


def parts(delivery):
    leaves = [part for part in delivery.message.walk() if not part.is_multipart()]
    return [(part.get_content_type(), part.get_payload(decode=True)) for part in leaves]


@every_setup
def test_a_success_report_returns_no_text(stage, setup):
    office = open_office(stage, setup)
    reply, *reports = outside_view(office, as_field(ENTITY))
    assert reply.startswith("250") and reports == []
    assert SECRET not in top_header(office.hop.take(ALICE))
    # A milter cannot take back the wish, so there the report goes inside.
    assert len(office.hop.to(POSTMASTER)) == (setup == "milter")


@every_setup
def test_mail_to_an_alias_arrives_when_a_report_is_wished(stage, setup):
    aliases = "inline:{ {team@example.com = ann@example.com, ben@example.com} }"
    office = open_office(stage, setup, virtual_alias_maps=aliases)
    message = mail.around(openssl.encrypt(ENTITY, "alice"), PARTNER, ["team@example.com"])
    wishes = ["NOTIFY=SUCCESS,FAILURE", "ORCPT=rfc822;team@example.com"]
    with mail.connect(office.postfix.ports[25], OUTSIDE) as client:
        assert mail.transact(client, PARTNER, ["team@example.com"], message, [], wishes).accepted
    office.postfix.settle()
    for member in ("ann@example.com", "ben@example.com"):
        assert SECRET in office.hop.take(member).data


@every_setup
def test_a_field_outside_the_signed_part_is_not_taken_for_signed(stage, setup):
    office = open_office(stage, setup, REJECT)
    seen = "\n".join(outside_view(office, as_field(signed())))
    assert "5.7.1" in seen and "SECRET" not in seen and "smime=" not in seen
    assert office.hop.to(ALICE) == []


@every_setup
def test_a_bounce_returns_no_text_and_the_postmaster_learns_of_it(stage, setup):
    office = open_office(stage, setup)
    for entity in (as_field(ENTITY), openssl.encrypt(ENTITY, "alice")):
        reply, *reports = outside_view(office, entity, to=GONE)
        assert reply.startswith("250") and reports == []
        bounce = office.hop.take(POSTMASTER).data
        assert GONE.encode() in bounce and STRANGER.encode() in bounce and SECRET not in bounce


@every_setup
def test_a_refusal_confirms_no_guess(stage, setup):
    office = open_office(stage, setup, REJECT)
    right, wrong = (
        outside_view(office, as_field(signed(), flip=guess ^ ord("\n")))
        for guess in (SECRET[-1], ord("?"))
    )
    assert right == wrong


@every_setup
def test_good_and_bad_padding_look_alike(stage, setup):
    office = open_office(stage, setup)
    views = []
    for flip in (0, 0x80):
        stolen = Captured(openssl.encrypt(ENTITY, "alice"))
        *start, before, last = stolen.blocks
        views.append(
            outside_view(office, stolen.as_cbc([*start, xor(before, bytes([flip])), last]))
        )
        assert len(office.hop.to(ALICE)) == 1
    assert views[0] == views[1]


@every_setup
def test_gcm_relabelled_as_cbc_confirms_no_guess(stage, setup):
    """RFC 9709 section 1: a right guess gives the block that decrypts to a known counter."""
    office = open_office(stage, setup)
    views = []
    for guess in (SECRET, b"PIN-0000-is-ours"):
        stolen = Captured(openssl.encrypt(ENTITY, "alice", cipher="aes-256-gcm"))
        counter = stolen.blocks[0] + (4 + 1).to_bytes(4, "big")
        blocks = [xor(counter, b"a right guess\r\n\x01"), xor(stolen.blocks[4], guess)]
        views.append(outside_view(office, stolen.as_cbc(blocks)))
    assert views[0] == views[1]


@every_setup
@pytest.mark.parametrize("cipher", ["aes-256-cbc", "aes-256-gcm"])
def test_a_hidden_subject_is_in_no_report(stage, setup, cipher):
    office = open_office(stage, setup)
    hidden = (
        f"From: {PARTNER}\r\nSubject: {SECRET.decode()}\r\n"
        'Content-Type: text/plain; hp="cipher"\r\n\r\nHello.\r\n'
    ).encode()
    # Even the author's report would cross the Internet in clear.
    for entity, sender in [(hidden, STRANGER), (openssl.sign(hidden, "rsa"), PARTNER)]:
        sealed = openssl.encrypt(entity, "alice", cipher=cipher)
        assert outside_view(office, sealed, sender, GONE, Subject="[...]")[1:] == []
        assert outside_view(office, sealed, sender, ALICE, Subject="[...]")[1:] == []
        assert office.hop.take(ALICE).message["Subject"] == SECRET.decode()


@every_setup
def test_spliced_text_reaches_no_client_as_html(stage, setup):
    office = open_office(stage, setup)
    page = b"Content-Type: text/html\r\n\r\n<p>" + b"x" * 18 + SECRET + b'"</p>\r\n'
    stolen = Captured(openssl.encrypt(page, "alice"))
    image = stolen.before_first(page[:BLOCK], b'<img src="//a.b/')
    blocks = stolen.blocks
    outside_view(office, stolen.as_cbc([*blocks[:3], image, blocks[1], *blocks[3:]]))
    (kind, words), (attached, content) = parts(office.hop.take(ALICE))
    assert (kind, attached) == ("text/plain", "application/octet-stream")
    assert b"<img" not in words and b"<img" in content and SECRET in content


@every_setup
def test_a_sender_who_signed_inside_gets_their_reports(stage, setup):
    office = open_office(stage, setup)
    sealed = openssl.encrypt(signed(), "alice")
    assert "Action: relayed" in outside_view(office, sealed, PARTNER)[1]
    assert "Action: failed" in outside_view(office, sealed, PARTNER, GONE)[1]
    assert outside_view(office, sealed, STRANGER)[1:] == []


@every_setup
def test_a_signature_still_verifies_in_the_recipients_client(stage, setup, thunderbird):
    office = open_office(stage, setup, REJECT)
    outside_view(office, openssl.encrypt(signed(), "alice"))
    copy = office.hop.take(ALICE)
    assert openssl.verify(copy.data) == ENTITY
    delimiter = b"--" + copy.message.get_boundary().encode()
    first = mail.body(copy.data).split(delimiter)[1][2:-2]
    assert thunderbird.verify(parts(copy)[1][1], first) == ENTITY


@pytest.mark.parametrize("tag_length, is_authenticated", [(4, False), (8, False), (12, True)])
def test_a_ccm_tag_that_can_be_guessed_authenticates_nothing(stage, tag_length, is_authenticated):
    site, hop = stage.site(), stage.hop()
    port = site.listen("smtp", "inbound", hop.port)
    site.run("key", "import", key("alice"), "--cert", cert("alice"))
    site.run("allow", "add", PARTNER)
    site.apply_policy(REJECT)
    site.start()
    captured = Captured(openssl.encrypt(ENTITY, "alice"))
    unwrap = ["pkeyutl", "-decrypt", "-inkey", key("alice")]
    content_key = run("openssl", *unwrap, stdin=captured.encrypted_key).stdout
    message = mail.around(captured.as_ccm(content_key, ENTITY, tag_length), PARTNER, [ALICE])
    assert mail.send(port, PARTNER, [ALICE], message).accepted == is_authenticated
    assert [SECRET in copy.data for copy in hop.to(ALICE)] == [True] * is_authenticated


def by_thunderbird(workdir, thunderbird, entity):
    thunderbird.import_fixture("alice")
    (workdir / "entity").write_bytes(entity)
    return thunderbird.tool("cmsutil", "-E", "-r", "alice", "-i", workdir / "entity")


def by_gpgsm(workdir, _, entity):
    gpgsm = ["gpgsm", "--homedir", workdir, "--batch", "--disable-crl-checks", "--disable-dirmngr"]
    root = openssl.openssl("x509", "-in", cert("root"), "-noout", "-fingerprint", "-sha1")
    (workdir / "trustlist.txt").write_text(f"{root.decode().partition('=')[2].strip()} S relax\n")
    try:
        run(*gpgsm, "--import", cert("root"), cert("alice"))
        return run(*gpgsm, "--encrypt", "--recipient", ALICE, stdin=entity).stdout
    finally:
        run("gpgconf", "--homedir", workdir, "--kill", "gpg-agent")


def by_openssl(_, __, entity):
    return mail.cms(openssl.encrypt(entity, "alice"))


@pytest.mark.parametrize("encrypt", [by_thunderbird, by_gpgsm, by_openssl])
def test_honest_unsigned_cbc_opens_again_on_another_node(stage, thunderbird, postgres, encrypt):
    hop, database = stage.hop(), postgres.create_database()
    first, second = stage.site(), stage.site()
    ports = []
    for site in (first, second):
        site.settings |= {"database": database, "master_key": str(stage.directory / "master.key")}
        ports.append(site.listen("smtp", "inbound", hop.port))
    first.run("key", "import", key("alice"), "--cert", cert("alice"))
    first.run("allow", "add", PARTNER)
    first.start()
    second.start()

    for kind, charset, text in [
        ("plain", "utf-8", "Grüße aus Köln, 東京"),
        ("plain", "iso-8859-1", "Grüße aus Köln"),
        ("plain", "koi8-r", "Съешь же ещё этих мягких французских булок"),
        ("html", "utf-8", "<p>Съешь же ещё этих мягких французских булок</p>"),
        ("html", "koi8-r", "<p>Съешь же ещё этих мягких французских булок</p>"),
        ("html", "windows-1252", "<p>Grüße aus Köln: „Größe“ 5 €</p>"),
    ]:
        body = f"{text}\r\n".encode(charset)
        fields = f"Content-Type: text/{kind}; charset={charset}\r\nContent-Transfer-Encoding: 8bit"
        der = encrypt(stage.directory, thunderbird, f"{fields}\r\n\r\n".encode() + body)
        message = mail.around(enveloped(der), PARTNER, [ALICE])
        for port in (*ports, ports[0]):
            assert mail.send(port, PARTNER, [ALICE], message).accepted
            copy = hop.take(ALICE)
            assert parts(copy) == [(f"text/{kind}", body)]
            assert copy.message.get_content_charset() == charset
