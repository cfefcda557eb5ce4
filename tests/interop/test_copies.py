"""Each recipient gets exactly one copy, however the next hop behaves. Postfix is always the client."""

import re
import smtplib
import sqlite3
import threading
import time
from collections import Counter
from contextlib import closing

import pytest

from harness import mail, openssl
from harness.office import opens
from harness.paths import ROOT, cert
from harness.postfix import QUEUES, SETUPS
from harness.process import wait_until

ALICE, BOB = "alice@example.com", "bob@example.com"
RSA, P256, PLAIN = (f"{name}@partner.example" for name in ("rsa", "p256", "plain"))
SECRET = mail.TEXT.encode()
NOBODY = ["undisclosed-recipients:;"]
every_setup = pytest.mark.parametrize("setup", SETUPS)
one_reply = pytest.mark.parametrize("setup", ["proxy", "milter"])


def people(count, domain="club.example"):
    return [f"p{number:03}@{domain}" for number in range(count)]


def club(stage, setup, direct=False, extra=""):
    """One certificate serves club.example. With `direct`, copies go straight to the far end."""
    office = stage.office(setup, "screened")
    office.postfix.attach(office.site, office.hop.port if direct else None, extra)
    office.postfix.settings |= {"transport_retry_time": "1s", "notify_classes": ""}
    office.know("rsa", "p256")
    office.site.run("cert", "import", cert("x25519"), "--domain", "club.example")
    return office


def copies(office):
    return Counter(each for delivery in office.hop.deliveries for each in delivery.recipients)


def records(office):
    with closing(sqlite3.connect(office.site.directory / "data/postseal.db")) as database:
        return database.execute("SELECT * FROM deliveries").fetchall()


def drain(office, pause=0.2):
    """Has Postfix try its queue, and what waits in maildrop, until both are empty."""
    postfix, end = office.postfix, time.monotonic() + 120
    while any(postfix.count(*QUEUES) for _ in range(4)):
        assert time.monotonic() < end, f"the queue does not empty: {len(copies(office))} arrived"
        time.sleep(pause)
        postfix.command("postqueue", "-f")


def persist(office, to, message, pause=0.2):
    """Submits as a mail server would, until everyone is accepted. Returns each try's reply."""
    replies = []
    while to:
        assert len(replies) < 60, f"no end in sight: {copies(office).most_common(1)}"
        try:
            sent = office.postfix.submit(ALICE, to, message)
        except smtplib.SMTPServerDisconnected:
            # Postfix hangs up after twenty deferred recipients.
            sent = mail.Sent({}, "421 4.7.0 Too many errors")
        replies.append(sent.reply)
        assert all(reply[0] in "24" for reply in [sent.reply, *sent.refused.values()]), sent
        if sent.reply.startswith("250"):
            to = list(sent.refused)
        time.sleep(pause if to else 0)
    drain(office, pause)
    return replies


def assert_once_each(office, to):
    assert copies(office) == Counter(to)
    assert not any(SECRET in delivery.data for delivery in office.hop.deliveries)
    assert not records(office), "a success leaves nothing behind"


def rate_limit(count):
    return {
        "smtpd_client_message_rate_limit": str(count),
        "smtpd_client_event_limit_exceptions": "",
    }


@every_setup
@pytest.mark.parametrize("count", [40, 500])
def test_a_rate_limit_delays_copies_and_repeats_none(stage, setup, count):
    office, to = club(stage, setup), people(count)
    office.postfix.settings["anvil_rate_time_unit"] = "2s"
    office.postfix.options[10026] = rate_limit(30)
    office.start()
    persist(office, to, mail.compose(ALICE, NOBODY), pause=1.1)
    assert "Message delivery request rate limit exceeded" in office.postfix.log()
    assert_once_each(office, to)


@every_setup
def test_500_blind_recipients_pass_a_hop_that_takes_30_in_a_transaction(stage, setup):
    office = club(stage, setup)
    # Those without a certificate share one clear copy.
    to = people(250) + people(250, "elsewhere.example")
    office.postfix.options[10026] = {"smtpd_recipient_limit": "30"}
    office.start()
    assert len(persist(office, to, mail.compose(ALICE, NOBODY))) == 1
    assert "status=deferred" not in office.postfix.log()
    assert copies(office) == Counter(to)
    clear = {r for each in office.hop.deliveries if SECRET in each.data for r in each.recipients}
    assert clear == set(to[250:])


@every_setup
def test_questions_about_recipients_do_not_use_up_a_rate_limit(stage, setup):
    office, to = club(stage, setup), people(30)
    office.postfix.settings["anvil_rate_time_unit"] = "2s"
    office.postfix.options[10026] = rate_limit(8) | {"smtpd_recipient_limit": "2"}
    office.start()
    persist(office, to, mail.compose(ALICE, NOBODY), pause=1.1)
    assert_once_each(office, to)


def test_a_milter_splits_the_sendmail_commands_copy_on_452(stage):
    office = club(stage, "milter")
    office.postfix.settings["smtpd_recipient_limit"] = "100"
    to = [RSA, P256, *people(150, "elsewhere.example")]
    office.start()
    office.postfix.sendmail(ALICE, to, mail.compose(ALICE, NOBODY))
    office.postfix.settle()
    assert not office.postfix.count("maildrop")
    assert copies(office) == Counter(to)


@pytest.mark.parametrize("way", ["sendmail", "no Message-ID or Date", "signed in front"])
def test_a_retry_is_known_although_postfix_stamps_it_anew(stage, way):
    office, to = club(stage, "milter", direct=True), people(4)
    postfix = office.postfix
    message = mail.compose(ALICE, NOBODY)
    if way == "signed in front":
        milters = f"{stage.opendkim().milter}, inet:127.0.0.1:{postfix.ports[10025]}"
        postfix.settings["smtpd_milters"] = milters
    else:
        postfix.settings["always_add_missing_headers"] = "yes"
        message = re.sub(rb"(Date|Message-ID): .*\n", b"", message)
    office.hop.refuse_text[to[2]] = "451 4.3.0 Not now"
    office.start()
    if way == "sendmail":
        postfix.sendmail(ALICE, to, message)
        wait_until(lambda: "milter-reject" in postfix.log(), "the first try")
    else:
        assert postfix.submit(ALICE, to, message).reply.startswith("451")
    assert to[1] in copies(office) and to[0] not in copies(office)
    office.hop.refuse_text.clear()
    time.sleep(1.1)
    if way == "sendmail":
        # Any new mail makes pickup scan its folder again.
        postfix.sendmail(ALICE, [RSA], mail.compose(ALICE, [RSA]))
        to.append(RSA)
        drain(office)
    else:
        persist(office, to, message)
    assert_once_each(office, to)


@one_reply
def test_only_a_retry_is_taken_for_one(stage, setup):
    office, to = club(stage, setup, direct=True), people(3)
    office.hop.refuse_text[to[2]] = "451 4.3.0 Not now"
    office.start()
    first = mail.compose(ALICE, NOBODY)
    assert office.postfix.submit(ALICE, to, first).reply.startswith("451")
    stored = b"".join(value for row in records(office) for value in row[:2])
    assert stored and b"club" not in stored and b"Figures" not in stored
    office.hop.refuse_text.clear()

    others = [
        first.replace(b"your eyes", b"four eyes"),
        first.replace(b"Subject: Figures", b"Subject: Fingers"),
        first.replace(b"09:00:00", b"09:00:01"),
        first.replace(b"@mail.test", b"@mail2.test"),
    ]
    for other in others:
        assert office.postfix.submit(ALICE, to, other).accepted
    assert office.postfix.submit(BOB, to, first).accepted
    # The retry, and then the same message sent again.
    for _ in range(2):
        assert office.postfix.submit(ALICE, to, first).accepted
    drain(office)
    assert_once_each(office, to * 7)


@every_setup
def test_a_retry_carries_on_at_another_node(stage, postgres, setup):
    office, to = stage.office(setup, "screened"), people(5)
    nodes, database = [office.site, stage.site()], postgres.create_database()
    for node in nodes:
        node.settings["database"] = database
        office.postfix.attach(node, office.hop.port)
    nodes[0].run("cert", "import", cert("x25519"), "--domain", "club.example")
    office.hop.refuse_text[to[3]] = "451 4.3.0 Not now"
    office.start()
    message = mail.compose(ALICE, NOBODY)
    is_queued = office.postfix.submit(ALICE, to, message).accepted
    office.postfix.settle()
    assert is_queued == (setup == "lmtp") and to[1] in copies(office)
    nodes[0].stop()
    nodes[1].start()
    office.hop.refuse_text.clear()
    persist(office, [] if is_queued else to, message)
    assert copies(office) == Counter(to)


@pytest.mark.parametrize("reply_timeout", ["1s", "1h"])
def test_slow_copies_outlast_the_proxys_patience(stage, reply_timeout):
    """With an hour, Postseal learns only from the closed connection that Postfix has given up."""
    office = club(stage, "proxy", direct=True, extra=f'reply_timeout = "{reply_timeout}"')
    office.postfix.settings["smtpd_proxy_timeout"] = "2s"
    office.hop.delay, to = 0.25, people(20)
    office.start()
    replies = persist(office, to, mail.compose(ALICE, NOBODY))
    assert len(replies) >= 3
    assert ("Delivered to" in replies[0]) == (reply_timeout == "1s")
    assert_once_each(office, to)


@every_setup
def test_a_copy_that_is_answered_after_the_client_gave_up_is_not_repeated(stage, setup):
    office = club(stage, setup, direct=True)
    for name in ("lmtp_data_done_timeout", "smtpd_proxy_timeout", "milter_content_timeout"):
        office.postfix.settings[name] = "1s"
    # A milter needs an extra copy to wait for.
    to = people(2 if setup == "milter" else 1)
    office.hop.hang[to[-1]] = answer = threading.Event()
    office.start()
    message = mail.compose(ALICE, NOBODY)
    is_queued = office.postfix.submit(ALICE, to, message).accepted
    wait_until(lambda: records(office), "the record of the wait")
    if is_queued:
        office.postfix.command("postqueue", "-f")
    else:
        assert office.postfix.submit(ALICE, to, message).reply.startswith("451 4.4.7")
    office.site.wait_for_log("an earlier try still awaits")
    answer.set()
    persist(office, [] if is_queued else to, message)
    assert_once_each(office, to)


@pytest.mark.parametrize("healthy", [0, 3])
def test_lmtp_answers_for_the_healthy_while_three_copies_hang(stage, healthy):
    office, to = club(stage, "lmtp", direct=True, extra='reply_timeout = "8s"'), people(4)
    office.postfix.settings["lmtp_data_done_timeout"] = "3s" if healthy == 0 else "20s"
    answer = threading.Event()
    office.hop.hang = {each: answer for each in to if each != to[healthy]}
    office.start()
    assert office.postfix.submit(ALICE, to, mail.compose(ALICE, NOBODY)).accepted
    wait_until(lambda: office.postfix.queue("deferred"), "the first try to end")
    [waiting] = office.postfix.queue("deferred")
    assert {each["address"] for each in waiting["recipients"]} == set(office.hop.hang)
    assert copies(office) == {to[healthy]: 1}
    answer.set()
    drain(office)
    assert_once_each(office, to)


def test_a_shutdown_records_how_far_a_message_got(stage):
    office, to = club(stage, "proxy", direct=True), people(30)
    office.site.tables.append('[limits]\nshutdown_timeout = "2s"')
    office.hop.delay, message = 0.2, mail.compose(ALICE, NOBODY)
    office.start()
    first = threading.Thread(target=office.postfix.submit, args=(ALICE, to, message))
    first.start()
    wait_until(lambda: office.hop.deliveries, "the first copy")
    assert office.site.stop() == 0
    first.join()
    assert len(copies(office)) < len(to)
    office.hop.delay = 0
    office.site.start()
    persist(office, to, message)
    assert_once_each(office, to)


@every_setup
def test_the_final_dot_is_awaited_twice_as_long_as_a_command(stage, setup):
    office, to = club(stage, setup, direct=True), people(2 if setup == "milter" else 1)
    office.site.tables.append('[limits]\nnext_hop_timeout = "3s"')
    office.hop.delay = 3.5
    office.start()
    assert len(persist(office, to, mail.compose(ALICE, NOBODY))) == 1
    assert_once_each(office, to)


@one_reply
@pytest.mark.parametrize("count", [4, 50])
def test_a_partial_refusal_names_who_has_the_message(stage, setup, count):
    office, to = club(stage, setup, direct=True), people(count)
    office.hop.refuse_text[to[2]] = "554 5.7.1 Blocked"
    office.start()
    reply = office.postfix.submit(ALICE, to, mail.compose(ALICE, NOBODY)).reply
    office.postfix.settle()
    served, unserved = (re.findall("<(.*?)>", part) for part in reply.split("Not"))
    assert reply.startswith("554 5.7.1") and reply.endswith("Blocked")
    assert copies(office) == Counter(served)
    assert unserved == ([to[0], to[2]] if setup == "milter" else [to[2]])
    assert sorted(served + unserved) == to


def test_a_milter_asks_about_every_recipient_before_a_copy_leaves(stage):
    office, to = club(stage, "milter", direct=True), people(4)
    office.hop.refuse[to[3]] = "550 5.1.1 No such user"
    office.start()
    assert "No such user" in office.postfix.submit(ALICE, to, mail.compose(ALICE, NOBODY)).reply
    office.postfix.settle()
    assert not office.hop.deliveries


def test_a_milter_sends_nothing_if_the_copy_in_place_outgrows_the_queue(stage):
    office, to = club(stage, "milter"), [RSA, PLAIN]
    office.postfix.settings["message_size_limit"] = "120000"
    office.postfix.settings["postseal_submission_size_limit"] = "120000"
    office.start()
    sizes = []
    for lines in range(1000, 1500, 25):
        message = mail.compose(ALICE, to, ("x" * 76 + "\n") * lines)
        sent = office.postfix.submit(ALICE, to, message)
        assert sent.accepted or sent.reply.startswith("552"), sent
        sizes.append(sent.accepted)
    office.postfix.settle()
    assert True in sizes and False in sizes
    assert copies(office) == dict.fromkeys(to, sum(sizes))


def release(office):
    office.postfix.settle()
    [held] = office.postfix.queue("hold")
    assert not office.hop.deliveries
    office.postfix.command("postsuper", "-H", held["queue_id"])
    office.postfix.command("postqueue", "-i", held["queue_id"])


def recommended(stage):
    """The set-ups that `postseal init` prints by default."""
    lines = stage.site().run("init", "--print").stdout.decode()
    outbound, inbound = (
        next(
            file.stem.split("-")[1]
            for file in (ROOT / "config/postfix").glob(f"{direction}-*.cf")
            if file.read_text() in lines
        )
        for direction in ("outbound", "inbound")
    )
    return stage.office(outbound, inbound)


def test_what_postfix_holds_on_the_way_in_is_held_for_all(stage):
    office = recommended(stage)
    office.postfix.settings["smtpd_sender_restrictions"] = (
        f"check_sender_access inline:{{{RSA}=HOLD}}"
    )
    office.hold_keys("alice")
    office.site.run("allow", "add", RSA)
    office.start()
    message = mail.around(openssl.encrypt(mail.ENTITY, "alice"), RSA, [ALICE, BOB])
    assert office.postfix.receive(RSA, [ALICE, BOB], message).accepted
    release(office)
    assert SECRET in office.hop.take(ALICE).data
    assert opens(office.hop.take(BOB).data, "alice")


def test_what_postfix_holds_on_the_way_out_is_held_for_all(stage):
    office, to = recommended(stage), [RSA, PLAIN]
    office.postfix.settings["header_checks"] = "regexp:{ {/^Subject: Figures/ HOLD} }"
    office.know("rsa")
    office.start()
    assert office.postfix.submit(ALICE, to, mail.compose(ALICE, to)).accepted
    release(office)
    assert opens(office.hop.take(RSA).data, "rsa") and SECRET in office.hop.take(PLAIN).data


@every_setup
def test_the_sendmail_command_reaches_an_international_address(stage, setup):
    office, to = club(stage, setup), [RSA, "jörg@bücher.example"]
    office.start()
    office.postfix.sendmail(ALICE, to, mail.compose(ALICE, to))
    office.postfix.settle()
    assert copies(office) == Counter(to)
    assert any(" SMTPUTF8" in line for line in office.hop.take(to[1]).commands)


@every_setup
@pytest.mark.parametrize("direct", [False, True], ids=["by Postfix", "by Postseal"])
@pytest.mark.parametrize("parameter", ["XVERP", "XVERP=-+"])
def test_every_copy_keeps_verp(stage, setup, direct, parameter):
    office, to = club(stage, setup, direct), [RSA, P256, PLAIN, "other@partner.example"]
    office.postfix.settings["smtpd_authorized_verp_clients"] = "127.0.0.1"
    office.start()
    with office.postfix.login(None) as client:
        message = mail.compose(ALICE, to)
        assert mail.transact(client, "list@example.com", to, message, [parameter]).accepted
    first, second = parameter[6:] or "+="
    for recipient in to:
        expected = f"list{first}{recipient.replace('@', second)}@example.com"
        assert office.hop.take(recipient).sender == expected


FORMS = [
    "<Scanner <{}@{}>>",
    "<<{}@{}>>",
    "< {}@{} >",
    '<"Doe, <J>" <{}@{}>>',
    "<{} @ {}>",
    "<{}@{} (a (nested) comment)>",
    "<{}(comment)@{}>",
    "<{}@{},>",
    "<team: {}@{};>",
    "<@relay.example:{}@{}>",
    "<Name <@relay.example:{}@{}>>",
    '<"{}"@{}>',
    "<\\{}@{}>",
    "{}@{}",
    '"Name"<{}@{}>',
]


@every_setup
def test_every_path_that_postfix_takes_is_taken_and_means_the_same(stage, setup):
    office = club(stage, setup)
    office.site.apply_policy(f'[[outbound]]\nfrom = "{BOB}"\nto = "{P256}"\nencrypt = "never"')
    office.start()
    for form in FORMS:
        with office.postfix.login(None) as client:
            commands = [("MAIL FROM:", BOB), *(("RCPT TO:", each) for each in (RSA, P256, PLAIN))]
            for verb, address in commands:
                reply = client.docmd(verb + form.format(*address.split("@")))
                assert reply[0] == 250, (form, reply)
            assert client.data(mail.compose(BOB, [RSA, P256, PLAIN]))[0] == 250
        office.postfix.settle()
        assert copies(office) == Counter([RSA, P256, PLAIN]), form
        assert {delivery.sender for delivery in office.hop.deliveries} == {BOB}, form
        assert opens(office.hop.take(RSA).data, "rsa"), form
        assert SECRET in office.hop.take(P256).data, form
        office.hop.deliveries.clear()


@every_setup
@pytest.mark.parametrize("way", ["submit", "sendmail"])
def test_the_shipped_policy_delivers_tagged_mail_to_a_colleague(stage, setup, way):
    office = club(stage, setup)
    office.site.run("policy", "apply", ROOT / "config/policy.toml")
    office.start()
    send = getattr(office.postfix, way)
    message = mail.compose(ALICE, [RSA], Cc=BOB, Subject="[secure] Figures")
    assert not office.refusals(ALICE, [RSA, BOB], send(ALICE, [RSA, BOB], message))
    assert opens(office.hop.take(RSA).data, "rsa")
    assert office.hop.take(BOB).message["Subject"] == "Figures"

    # A local address that only leads outside is no colleague.
    for to in (PLAIN, "plain%partner.example@example.com"):
        assert "5.7.1" in office.refusals(ALICE, [to], send(ALICE, [to], message)).values()
        assert not office.hop.to(to) and not office.hop.to(PLAIN)
        office.hop.deliveries.clear()


def test_a_success_writes_no_record_and_one_copy_writes_none_at_all(stage):
    office, to = club(stage, "proxy", direct=True), people(3)
    with closing(sqlite3.connect(office.site.directory / "data/postseal.db")) as database:
        database.executescript(
            "CREATE TABLE writes (n); CREATE TRIGGER noted BEFORE INSERT ON deliveries "
            "BEGIN INSERT INTO writes VALUES (1); END"
        )
        office.hop.refuse_text[PLAIN] = "451 4.3.0 Not now"
        office.start()
        for recipients in ([RSA], to, [PLAIN, "other@partner.example"]):
            office.postfix.submit(ALICE, recipients, mail.compose(ALICE, NOBODY))
        assert copies(office) == Counter([RSA, *to])
        assert not database.execute("SELECT * FROM writes").fetchall()
        office.postfix.submit(ALICE, [RSA, PLAIN], mail.compose(ALICE, NOBODY))
        assert database.execute("SELECT * FROM writes").fetchall() == [(1,)]


@one_reply
def test_what_follows_a_partial_refusal_is_a_new_message(stage, setup):
    office, to = club(stage, setup, direct=True), people(3)
    office.start()
    alarm = re.sub(rb"(Date|Message-ID): .*\n", b"", mail.compose(ALICE, NOBODY))
    for reply in ("451 4.3.0 Not now", "554 5.7.1 Blocked", "554 5.7.1 Blocked"):
        office.hop.refuse_text[to[2]] = reply
        assert office.postfix.submit(ALICE, to, alarm).reply.startswith(reply[:9])
    assert copies(office)[to[1]] == 2
    assert not records(office)


def test_a_clients_own_date_is_not_taken_for_postfixs(stage):
    office, to = club(stage, "milter", direct=True), people(3)
    office.hop.refuse_text[to[2]] = "451 4.3.0 Not now"
    office.start()
    for second in (1, 2):
        date = f"Date: Tue, 1 Dec 2026 09:00:0{second} +0000 (UTC)"
        alarm = f"From: {ALICE}\r\nMessage-ID: <alarm@mail.test>\r\n{date}\r\n\r\nFire\r\n"
        assert office.postfix.submit(ALICE, to, alarm.encode()).reply.startswith("451")
    assert copies(office) == {to[1]: 2}


def test_a_deferral_after_the_dot_does_not_spoil_the_connection(stage):
    office, to = club(stage, "lmtp"), people(4)
    office.postfix.options[10026] = {"smtpd_end_of_data_restrictions": "defer"}
    office.start()
    assert office.postfix.submit(ALICE, to, mail.compose(ALICE, NOBODY)).accepted
    [waiting] = wait_until(lambda: office.postfix.queue("deferred"), "the first try to end")
    assert len(waiting["recipients"]) == 4 and not office.hop.deliveries


@every_setup
def test_copies_leave_even_at_one_transaction_in_a_period(stage, setup):
    office, to = club(stage, setup), people(3)
    office.postfix.settings["anvil_rate_time_unit"] = "1s"
    office.postfix.options[10026] = rate_limit(1)
    office.start()
    persist(office, to, mail.compose(ALICE, NOBODY), pause=2.1)
    assert_once_each(office, to)


@one_reply
def test_a_source_route_in_quotes_is_no_way_round_a_certificate(stage, setup):
    office = club(stage, setup)
    office.start()
    with office.postfix.login(None) as client:
        assert client.mail(ALICE)[0] == 250
        assert client.docmd('RCPT TO:<"@x:rsa"@partner.example>')[0] == 501


@one_reply
def test_a_tag_is_no_way_round_a_later_rule_for_an_alias(stage, setup):
    office, team = club(stage, setup), "team@example.com"
    office.postfix.settings["virtual_alias_maps"] = f"inline:{{{team}={PLAIN}}}"
    shipped = (ROOT / "config/policy.toml").read_text()
    office.site.apply_policy(f'{shipped}\n[[outbound]]\nto = "{team}"\nencrypt = "required"')
    office.start()
    message = mail.compose(ALICE, [team], Subject="[secure] Figures")
    assert office.postfix.submit(ALICE, [team], message).reply.startswith("55")


def test_a_slow_first_copy_still_decides_for_all(stage):
    office, to = club(stage, "proxy", direct=True), people(3)
    office.hop.hang[to[0]] = answer = threading.Event()
    office.hop.refuse_text[to[0]] = "554 5.7.1 Blocked"
    office.start()
    threading.Timer(3, answer.set).start()
    assert office.postfix.submit(ALICE, to, mail.compose(ALICE, NOBODY)).reply.startswith("554")
    assert not office.hop.deliveries


def test_a_client_that_leaves_while_its_records_are_closed_gets_no_second_copies(stage):
    office, to = club(stage, "proxy", direct=True), people(2)
    office.postfix.settings["smtpd_proxy_timeout"] = "1s"
    office.hop.refuse_text[to[1]] = "451 4.3.0 Not now"
    office.start()
    message = mail.compose(ALICE, NOBODY)
    assert "Delivered to 1" in office.postfix.submit(ALICE, to, message).reply
    office.hop.refuse_text.clear()
    with closing(sqlite3.connect(office.site.directory / "data/postseal.db")) as database:
        database.execute("BEGIN IMMEDIATE")
        assert office.postfix.submit(ALICE, to, message).reply.startswith("451")
        time.sleep(0.5)
    wait_until(lambda: len(records(office)) == 2, "both records", 10)
    persist(office, to, message)
    assert_once_each(office, to)


def test_the_reply_names_nobody_once_a_key_was_tried(stage):
    office, to = stage.office("lmtp", "proxy"), [BOB, ALICE]
    office.postfix.settings["body_checks"] = "regexp:{ {/your eyes only/ REJECT} }"
    office.hold_keys("alice")
    office.site.run("allow", "add", RSA)
    office.start()
    message = mail.around(openssl.encrypt(mail.ENTITY, "alice"), RSA, to)
    together, alone = (office.postfix.receive(RSA, each, message) for each in (to, [ALICE]))
    assert together.reply == alone.reply and alone.reply.startswith("550")
    assert opens(office.hop.take(BOB).data, "alice")
