"""What docs/postfix.md says of the lines in config/postfix holds, limits included."""

import base64

import pytest

from harness import mail, openssl
from harness.office import decrypt, opens
from harness.postfix import INBOUND_SETUPS, OUTSIDE, SETUPS
from harness.process import free_port, run

ALICE, BOB, TEAM = "alice@example.com", "bob@example.com", "team@example.com"
RSA, P256, PLAIN = "rsa@partner.example", "p256@partner.example", "plain@partner.example"
SECRET = mail.TEXT.encode()


@pytest.fixture(params=SETUPS)
def office(stage, request):
    office = stage.office(request.param, request.param)
    office.know("rsa", "p256")
    return office


def submit(office, *to, **fields):
    return office.postfix.submit(ALICE, to, mail.compose(ALICE, to, **fields))


def sealed(to=ALICE):
    return mail.around(openssl.encrypt(mail.ENTITY, "alice"), RSA, [to])


def admit_and_decrypt(office):
    office.hold_keys("alice")
    office.site.run("allow", "add", RSA)


@pytest.mark.parametrize("outbound", SETUPS)
@pytest.mark.parametrize("inbound", INBOUND_SETUPS)
def test_any_two_setups_go_together(stage, outbound, inbound):
    office = stage.office(outbound, inbound)
    office.know("rsa", "alice")
    admit_and_decrypt(office)
    office.postfix.settings["always_bcc"] = "journal@example.com"
    office.start()
    assert run("/usr/sbin/postconf", "-c", office.postfix.directory, "-n").stderr == b""
    assert office.postfix.receive(RSA, [ALICE], sealed()).accepted
    assert SECRET in office.hop.take(ALICE).data
    assert submit(office, RSA).accepted
    assert opens(office.hop.take(RSA).data, "rsa")
    office.postfix.settle()
    assert len(office.hop.to("journal@example.com")) == 2, "addresses are mapped exactly once"
    assert "warning" not in office.postfix.log()


@pytest.mark.parametrize("source", [OUTSIDE, "127.0.0.1"])
def test_port_25_relays_for_nobody(office, source):
    office.start()
    with mail.connect(office.postfix.ports[25], source) as client:
        sent = mail.transact(client, ALICE, [RSA], mail.compose(ALICE, [RSA]))
    assert sent.reply.startswith("454 4.7.1")


def test_strangers_cannot_submit_or_reinject(office):
    office.start()
    for port in (587, 10026, 10028):
        with mail.connect(office.postfix.ports[port], OUTSIDE) as client:
            sent = mail.transact(client, ALICE, [BOB], mail.compose(ALICE, [BOB]))
        assert sent.reply.startswith("5")


def test_a_login_uses_only_its_own_address(office):
    office.start()
    with office.postfix.login(BOB) as client:
        sent = mail.transact(client, ALICE, [RSA], mail.compose(ALICE, [RSA]))
    assert "not owned by user bob@example.com" in sent.reply


def test_a_shell_user_can_be_held_to_their_own_address(stage):
    office = stage.office("lmtp", "milter")
    office.postfix.settings["local_login_sender_maps"] = "regexp:{ {/(.+)/ $$1,$$1@example.com} }"
    office.start()
    message = mail.compose(ALICE, [PLAIN])
    office.postfix.sendmail("root@example.com", [PLAIN], message)
    assert office.hop.take(PLAIN).sender == "root@example.com"
    with pytest.raises(AssertionError, match="not authorized"):
        office.postfix.sendmail(ALICE, [PLAIN], message)


def test_only_the_lmtp_filter_sees_the_members_of_an_alias(office):
    office.postfix.settings["virtual_alias_maps"] = f"inline:{{ {{{TEAM} = {RSA}, {P256}}} }}"
    office.start()
    assert submit(office, TEAM).accepted
    for name, member in [("rsa", RSA), ("p256", P256)]:
        data = office.hop.take(member).data
        assert SECRET in (decrypt(data, name) if office.postfix.outbound == "lmtp" else data)


@pytest.mark.parametrize("setup", ["proxy", "milter"])
def test_a_rule_keeps_an_alias_from_leaking(stage, setup):
    office = stage.office(setup, setup)
    office.postfix.settings["virtual_alias_maps"] = f"inline:{{{TEAM}={RSA}}}"
    office.site.apply_policy(f'[[outbound]]\nto = "{TEAM}"\nencrypt = "required"')
    office.start()
    assert submit(office, TEAM).reply.startswith("55")


def test_postfix_routes_no_clear_text_round_a_rule(office):
    office.site.apply_policy(f'[[outbound]]\nto = "{RSA}"\nencrypt = "required"')
    office.postfix.settings["mydestination"] = "localhost"
    office.start()
    assert submit(office, "plain%partner.example@localhost").accepted
    assert SECRET in office.hop.take(PLAIN).data, "Postfix does route such addresses"
    for to in ("rsa%partner.example@localhost", "partner.example!rsa@localhost"):
        submit(office, to)
    office.postfix.settle()
    assert not any(SECRET in each.data for each in office.hop.to(RSA))


def test_only_the_lmtp_filter_forwards_inbound_mail_still_encrypted(office):
    office.postfix.settings["virtual_alias_maps"] = f"inline:{{{ALICE}={PLAIN}}}"
    admit_and_decrypt(office)
    office.start()
    assert office.postfix.receive(RSA, [ALICE], sealed()).accepted
    assert (SECRET in office.hop.take(PLAIN).data) == (office.postfix.inbound != "lmtp")


def test_only_the_lmtp_filter_refuses_one_recipient_for_what_the_text_says(office):
    office.site.apply_policy('[[outbound]]\nsubject_tag = "[secure]"\nencrypt = "required"')
    office.start()
    sent = submit(office, RSA, PLAIN, Subject="[secure] Figures")
    refused = office.refusals(ALICE, [RSA, PLAIN], sent)
    assert set(refused) == ({PLAIN} if office.postfix.outbound == "lmtp" else {RSA, PLAIN})
    assert [each.message["Subject"] for each in office.hop.to(RSA)] == ["Figures"] * (
        RSA not in refused
    )
    assert not office.hop.to(PLAIN)


def test_only_the_lmtp_filter_makes_backscatter(office):
    office.start()
    assert office.refusals(RSA, [ALICE], office.postfix.receive(RSA, [ALICE], sealed())) == {
        ALICE: "5.7.1"
    }
    assert bool(office.hop.to(RSA)) == (office.postfix.inbound == "lmtp")


def test_a_screened_filter_refuses_at_once_and_makes_no_backscatter(stage):
    office = stage.office("lmtp", "screened")
    office.hold_keys("alice")
    office.start()
    assert office.postfix.receive(RSA, [ALICE], sealed()).reply.startswith("550 5.7.1")
    office.site.wait_for_log("outcome=refused")
    office.postfix.settle()
    assert not office.hop.deliveries


def test_behind_a_screened_filter_scanners_answer_before_the_queue_too(stage):
    office = stage.office("lmtp", "screened")
    office.postfix.settings["postseal_scan_milters"] = f"inet:127.0.0.1:{free_port()}"
    office.start()
    assert office.postfix.receive(RSA, [BOB], mail.compose(RSA, [BOB])).reply.startswith("451")


def test_a_screened_filter_refuses_at_once_what_no_key_could_open(stage):
    office = stage.office("lmtp", "screened")
    office.site.apply_policy("[inbound]\nadmit_decryptable = true")
    office.hold_keys("alice")
    office.start()
    assert office.postfix.receive(RSA, [BOB], sealed(BOB)).reply.startswith("550 5.7.1")
    assert office.postfix.receive(RSA, [ALICE], sealed()).accepted
    assert SECRET in office.hop.take(ALICE).data


def test_a_screened_filter_takes_an_alias_as_its_milter_does(stage):
    office = stage.office("lmtp", "screened")
    office.postfix.settings["virtual_alias_maps"] = f"inline:{{{ALICE}={BOB}}}"
    office.hold_keys("alice")
    office.site.run("allow", "add", RSA, "--recipient", ALICE)
    office.start()
    assert office.postfix.receive(RSA, [ALICE], sealed()).accepted
    assert SECRET in office.hop.take(BOB).data
    office.site.wait_for_log("outcome=decrypted")
    assert office.site.log().count("outcome=") == 1


def test_a_bounce_of_decrypted_mail_returns_no_text(office):
    admit_and_decrypt(office)
    office.hop.refuse[ALICE] = "552 5.2.2 Mailbox full"
    office.start()
    assert office.postfix.receive(RSA, [ALICE], sealed()).accepted
    # Nothing proves that the sender wrote this mail, so its report stays inside.
    bounce = office.hop.take("postmaster@example.com").data
    assert b"Mailbox full" in bounce and b"text/rfc822-headers" in bounce
    assert SECRET not in bounce
    assert not office.hop.to(RSA)


def test_a_real_bounce_of_our_encrypted_mail_gets_in(stage, office):
    mailboxes = stage.hop()
    mailboxes.refuse[RSA] = "550 5.1.1 Gone away"
    partner = stage.postfix(mailboxes.port, None, domain="partner.example")
    partner.route(office.postfix)
    office.postfix.route(partner)
    partner.start()
    office.start()
    assert submit(office, RSA).accepted
    bounce = office.hop.take(ALICE).data
    assert b"Gone away" in bounce and b"mx.partner.example (Postfix)" in bounce
    assert b"Content-Type: message/rfc822" in bounce and b"pkcs7-mime" in bounce

    # The same report around somebody else's ciphertext is no way round the allow-list.
    ours = bounce.rpartition(b"\r\n\r\nMI")[2].partition(b"\r\n\r\n--")[0]
    theirs = mail.body(sealed()).strip()
    forged = bounce.replace(b"MI" + ours, theirs)
    assert forged != bounce
    office.postfix.receive("", [ALICE], forged)
    office.postfix.settle()
    assert not [each for each in office.hop.to(ALICE) if theirs in each.data]


def test_held_mail_is_released_whole(office):
    office.site.apply_policy('[inbound]\nunlisted = "quarantine"')
    office.start()
    assert office.postfix.receive(RSA, [ALICE], sealed()).accepted
    office.postfix.settle()
    [held] = office.postfix.queue("hold")
    office.postfix.command("postsuper", "-H", held["queue_id"])
    office.postfix.command("postqueue", "-i", held["queue_id"])
    assert SECRET in decrypt(office.hop.take(ALICE).data, "alice")


@pytest.mark.parametrize("way", ["submit", "sendmail"])
def test_dkim_signs_each_encrypted_copy_once(stage, office, way):
    dkim = stage.opendkim()
    office.postfix.settings["postseal_sign_milters"] = dkim.milter
    office.hold_keys("alice")
    office.start()
    to = [RSA, P256, PLAIN]
    getattr(office.postfix, way)(ALICE, to, mail.compose(ALICE, to))
    for recipient in to:
        delivery = office.hop.take(recipient)
        assert (SECRET in delivery.data) == (recipient == PLAIN)
        assert len(delivery.message.get_all("DKIM-Signature")) == 1
        assert dkim.verifies(delivery.data)
        assert not dkim.verifies(delivery.data + b"More\r\n")


@pytest.mark.parametrize("inbound", ["screened", "milter", "lmtp"])
def test_dkim_is_verified_before_decryption(stage, inbound):
    partner = stage.office("lmtp", "milter", "partner.example")
    partner.know("alice")
    partner.postfix.settings["postseal_sign_milters"] = stage.opendkim("partner.example").milter
    office = stage.office("lmtp", inbound)
    office.postfix.settings["postseal_verify_milters"] = stage.opendkim().milter
    admit_and_decrypt(office)
    partner.postfix.route(office.postfix)
    partner.start()
    office.start()
    assert partner.postfix.submit(RSA, [ALICE], mail.compose(RSA, [ALICE])).accepted
    delivery = office.hop.take(ALICE)
    assert SECRET in delivery.data and b"dkim=pass" in delivery.data


def test_the_largest_submission_fits_once_signed_and_encrypted(office):
    office.hold_keys("alice")
    office.site.apply_policy('[[outbound]]\nsignature = "opaque"')
    office.start()
    limit = int(office.postfix.command("postconf", "-h", "postseal_submission_size_limit"))

    def of_size(size):
        text = base64.encodebytes(bytes(size // 78 * 57)).decode()
        return mail.compose(ALICE, [RSA], text, Content_Transfer_Encoding="base64")

    assert office.postfix.submit(ALICE, [RSA], of_size(limit + 100)).reply.startswith("552")
    assert office.postfix.submit(ALICE, [RSA], of_size(limit - 1000)).accepted
    assert len(office.hop.take(RSA).data) > 1.8 * limit


def test_one_session_carries_many_messages_and_aborts(office):
    office.start()
    with office.postfix.login(ALICE) as client:
        for number in range(10):
            assert client.mail(ALICE)[0] == client.rcpt(P256)[0] == client.rset()[0] == 250
            message = mail.compose(ALICE, [RSA], f"Number {number}")
            assert mail.transact(client, ALICE, [RSA], message).accepted
            opened = decrypt(office.hop.take(RSA).data, "rsa")
            assert mail.body(opened) == mail.body(message)
    assert not office.hop.to(P256)


def lone_milter(stage, direction, with_next_hop):
    """One milter listener for all of a Postfix's mail."""
    office = stage.office("milter", "milter")
    ports = office.postfix.ports
    office.site.tables.clear()
    office.site.ports.clear()
    extra = 'internal_networks = ["127.0.0.1"]' if direction == "auto" else ""
    office.site.listen("milter", direction, with_next_hop and ports[10026], ports[10025], extra)
    office.postfix.settings["postseal_inbound_milters"] = f"inet:127.0.0.1:{ports[10025]}"
    office.know("rsa", "p256")
    office.start()
    return office


def test_an_auto_milter_goes_by_login_and_address(stage):
    office = lone_milter(stage, "auto", with_next_hop=True)
    for sender in (ALICE, "printer@example.com"):
        assert office.postfix.submit(sender, [RSA], mail.compose(sender, [RSA])).accepted
        assert opens(office.hop.take(RSA).data, "rsa")
    office.postfix.sendmail(ALICE, [RSA], mail.compose(ALICE, [RSA]))
    assert opens(office.hop.take(RSA).data, "rsa")
    assert office.postfix.receive(ALICE, [BOB], sealed(BOB)).reply.startswith("550 5.7.1")


def test_a_milter_with_no_next_hop_defers_mail_that_needs_two_copies(stage):
    office = lone_milter(stage, "outbound", with_next_hop=False)
    assert submit(office, RSA, P256).reply.startswith("4")
    office.site.wait_for_log("next_hop")
    office.postfix.settle()
    assert not office.hop.deliveries
