"""One table of scenarios gives the same results as milter, before-queue proxy and LMTP filter."""

from dataclasses import dataclass, field

import pytest

from harness import mail, openssl
from harness.mail import ENTITY
from harness.office import opens
from harness.postfix import INBOUND_SETUPS, SETUPS

ALICE, BOB = "alice@example.com", "bob@example.com"
RSA, P256, X25519, X448, PLAIN = (
    f"{name}@partner.example" for name in ("rsa", "p256", "x25519", "x448", "plain")
)
STRANGER = "someone@elsewhere.example"
KEYS = ("rsa", "p256", "x25519", "x448", "alice", "archive")
SEALED = openssl.encrypt(ENTITY, "alice")


@dataclass
class Scenario:
    """`expected` has every envelope recipient; those in `blind` are left out of To."""

    name: str
    expected: dict[str, str]
    sender: str = ALICE
    policy: str = ""
    blind: tuple[str, ...] = ()
    fields: dict[str, str] = field(default_factory=dict)
    entity: bytes = ENTITY
    allow: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()
    down: bool = False


REQUIRED = '[[outbound]]\nto = "@partner.example"\nencrypt = "required"'
TAGGED = '[[outbound]]\nsubject_tag = "[secure]"\nencrypt = "required"'
OUTBOUND = [
    Scenario("a known recipient", {RSA: "for rsa"}),
    Scenario("an unknown recipient", {PLAIN: "clear"}),
    Scenario("two who share a copy", {X25519: "for x25519 x448", X448: "for x25519 x448"}),
    Scenario("three formats", {RSA: "for rsa", P256: "for p256", PLAIN: "clear"}),
    Scenario("a blind copy", {X25519: "for x25519", X448: "for x448"}, blind=(X448,)),
    Scenario("only blind copies", {P256: "for p256", X448: "for x448"}, blind=(P256, X448)),
    Scenario("required and met", {RSA: "for rsa"}, policy=REQUIRED),
    Scenario("required and not met", {PLAIN: "refused"}, policy=REQUIRED),
    Scenario("met for one of two", {RSA: "for rsa", PLAIN: "refused"}, policy=REQUIRED),
    Scenario("a subject tag", {PLAIN: "refused"}, policy=TAGGED, fields={"Subject": "[secure] Hi"}),
    Scenario("never", {RSA: "clear"}, policy='[[outbound]]\nencrypt = "never"'),
    Scenario(
        "an archive",
        {RSA: "for rsa archive"},
        policy='[[outbound]]\narchive = "archive@example.com"',
    ),
    Scenario("encrypted already", {RSA: "for alice"}, entity=SEALED),
    Scenario("a null sender", {RSA: "for rsa"}, sender=""),
    Scenario("signed", {PLAIN: "signed"}, keys=("alice",)),
    Scenario("in another's name", {PLAIN: "clear"}, BOB, fields={"From": ALICE}, keys=("alice",)),
    Scenario("a forged field", {RSA: "for rsa"}, fields={"X_Postseal_Hold": "forged"}),
    Scenario("Postseal is down", {RSA: "deferred"}, down=True),
]


def unlisted(action):
    return f'[inbound]\nunlisted = "{action}"'


def sealed(name, expected, **more):
    return Scenario(name, expected, **{"sender": RSA, "entity": SEALED} | more)


INBOUND = [
    Scenario("ordinary mail", {ALICE: "clear"}, STRANGER),
    Scenario("only signed", {ALICE: "signed"}, RSA, entity=openssl.sign(ENTITY, "rsa")),
    Scenario("a forged field", {ALICE: "clear"}, STRANGER, fields={"X_Postseal_Hold": "forged"}),
    Scenario("our own address from outside", {BOB: "clear"}, ALICE, keys=("alice",)),
    sealed("unlisted", {ALICE: "refused"}),
    sealed("listed", {ALICE: "for alice"}, allow=("partner.example",)),
    sealed("a look-alike", {ALICE: "refused"}, sender="a@evil-partner.example", allow=(RSA,)),
    sealed("a null sender", {ALICE: "discarded"}, sender="", policy=unlisted("discard")),
    sealed("discarded", {ALICE: "discarded"}, policy=unlisted("discard")),
    sealed("quarantined", {ALICE: "held", BOB: "held"}, policy=unlisted("quarantine")),
    sealed("tagged", {ALICE: "for alice, tagged"}, policy=unlisted("tag")),
    sealed("decrypted", {ALICE: "clear"}, allow=(RSA,), keys=("alice",)),
    sealed(
        "decrypted only for the key's owner",
        {ALICE: "clear", BOB: "for alice"},
        allow=(RSA,),
        keys=("alice",),
    ),
    sealed("Postseal is down", {ALICE: "deferred"}, allow=(RSA,), down=True),
]


def named(scenarios):
    return pytest.mark.parametrize("scenario", scenarios, ids=lambda scenario: scenario.name)


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize("way", ["submit", "sendmail"])
@named(OUTBOUND)
def test_outbound(stage, scenario, way, setup):
    expected = scenario.expected
    if (way, setup) == ("sendmail", "milter") and "refused" in expected.values():
        # The one difference: Postfix lets a milter refuse such mail only as a whole.
        expected = dict.fromkeys(expected, "refused")
    assert play(stage, scenario, way, setup) == expected


@pytest.mark.parametrize("setup", INBOUND_SETUPS)
@named(INBOUND)
def test_inbound(stage, scenario, setup):
    assert play(stage, scenario, "receive", setup) == scenario.expected


def play(stage, scenario, way, setup):
    office = stage.office(setup if setup in SETUPS else "lmtp", setup)
    office.know(*KEYS)
    office.hold_keys(*scenario.keys)
    if scenario.policy:
        office.site.apply_policy(scenario.policy)
    for entry in scenario.allow:
        office.site.run("allow", "add", entry)
    if not scenario.down:
        office.site.start()
    office.postfix.start()

    to = list(scenario.expected)
    visible = [each for each in to if each not in scenario.blind] or ["undisclosed-recipients:;"]
    author = scenario.sender or "daemon@elsewhere.example"
    message = mail.around(scenario.entity, author, visible, **scenario.fields)
    sent = getattr(office.postfix, way)(scenario.sender, to, message)
    refusals = office.refusals(scenario.sender, to, sent)
    return {recipient: outcome(office, recipient, refusals) for recipient in to}


def outcome(office, recipient, refusals):
    found = [appearance(delivery) for delivery in office.hop.to(recipient)]
    if status := refusals.get(recipient):
        found.append("deferred" if status.startswith("4.") else "refused")
    for queue, word in [("hold", "held"), ("deferred", "deferred"), ("maildrop", "deferred")]:
        for entry in office.postfix.queue(queue):
            found += [word for each in entry["recipients"] if each["address"] == recipient]
    return " and ".join(found) or "discarded"


def appearance(delivery):
    message = delivery.message
    assert b"forged" not in delivery.data
    if message.get_content_type() == "multipart/signed":
        assert mail.TEXT.encode() in openssl.verify(delivery.data)
        return "signed"
    if message.get_content_type() == "text/plain":
        assert mail.body(delivery.data) == mail.body(ENTITY)
        return "clear"
    readers = " ".join(name for name in KEYS if opens(delivery.data, name))
    return f"for {readers}" + ("" if message["Subject"] == "Figures" else ", tagged")
