"""The listeners against Postfix's and OpenSSL's own TLS, SASL and milter code."""

import smtplib
import ssl
import stat

import pytest

from harness import mail, openssl
from harness.office import opens
from harness.paths import cert, key
from harness.postfix import OUTSIDE, PASSWORD
from harness.process import free_port, wait_until

ALICE = "alice@example.com"
RSA = "rsa@partner.example"
PLAIN = "plain@partner.example"
IDENTITY = f'certificate = "{cert("tls/mx")}", key = "{key("tls/mx")}"'


def trusting_root() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(cert("root"))
    return context


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_openssl_sends_over_starttls_and_implicit_tls(site, hop, version):
    starttls = site.listen("smtp", "outbound", hop.port, extra=f"tls = {{ {IDENTITY} }}")
    demanding = f'tls = {{ {IDENTITY}, mode = "implicit", client_ca = "{cert("root")}" }}'
    implicit = site.listen("smtp", "outbound", hop.port, extra=demanding)
    site.start()
    context = trusting_root()
    context.maximum_version = version
    context.load_cert_chain(cert("tls/renewed"), key("tls/renewed"))
    message = mail.compose(ALICE, [PLAIN], "a line\n" * 100_000)

    upgraded = mail.connect(starttls)
    upgraded.starttls(context=context)
    for client in (upgraded, smtplib.SMTP_SSL("127.0.0.1", implicit, "a.test", context=context)):
        with client:
            client.ehlo()
            assert mail.transact(client, ALICE, [PLAIN], message).accepted
        assert hop.take(PLAIN).data.endswith(message)


@pytest.mark.parametrize(("password", "code"), [(PASSWORD, "250"), ("wrong", "451")])
def test_postfix_as_a_smart_host_with_tls_and_sasl_behind_a_dead_server(stage, hop, password, code):
    host = stage.postfix(hop.port, None)
    chain = stage.directory / "chain.pem"
    chain.write_text(key("tls/mx").read_text() + cert("tls/mx").read_text())
    host.settings |= {
        "smtpd_tls_chain_files": str(chain),
        "smtpd_tls_security_level": "encrypt",
        "smtpd_sasl_auth_enable": "yes",
        "smtpd_relay_restrictions": "permit_sasl_authenticated,reject",
    }
    host.start()
    site = stage.site()
    route = (
        f'next_hop = ["127.0.0.1:{free_port()}", "127.0.0.1:{host.ports[25]}"]\n'
        f'next_hop_tls = {{ ca = "{cert("root")}" }}\n'
        f'next_hop_auth = {{ username = "{ALICE}", password = "{password}" }}'
    )
    port = site.listen("smtp", "outbound", None, extra=route)
    site.run("cert", "import", cert("rsa"))
    site.start()

    sent = mail.send(port, ALICE, [RSA, PLAIN], mail.compose(ALICE, [RSA, PLAIN]))
    assert sent.reply.startswith(code)
    if sent.accepted:
        assert opens(hop.take(RSA).data, "rsa")
        assert mail.TEXT.encode() in hop.take(PLAIN).data


def test_postfix_relays_for_the_next_hop_clients_certificate(stage, hop):
    host = stage.postfix(hop.port, None)
    host.settings |= {
        "smtpd_tls_chain_files": f"{key('tls/mx')}, {cert('tls/mx')}",
        "smtpd_tls_security_level": "encrypt",
        "smtpd_tls_req_ccert": "yes",
        "smtpd_tls_CAfile": str(cert("root")),
        "smtpd_tls_received_header": "yes",
        "smtpd_relay_restrictions": "permit_tls_all_clientcerts,reject",
    }
    host.start()
    site = stage.site()
    trust = f'ca = "{cert("root")}"'
    own = f'{trust}, certificate = "{cert("tls/renewed")}", key = "{key("tls/renewed")}"'
    nameless, known = (
        site.listen("smtp", "outbound", host.ports[25], extra=f"next_hop_tls = {{ {tls} }}")
        for tls in (trust, own)
    )
    site.start()

    message = mail.compose(ALICE, [PLAIN])
    assert mail.send(nameless, ALICE, [PLAIN], message).reply.startswith("4")
    assert mail.send(known, ALICE, [PLAIN], message).accepted
    assert b'Client CN "renewed"' in hop.take(PLAIN).data


@pytest.mark.parametrize("group", ["postfix", "nogroup"])
def test_socket_group_decides_whether_postfix_reaches_a_unix_socket(stage, site, hop, group):
    path = site.directory / "milter"
    site.tables.append(
        f'[[listener]]\nprotocol = "milter"\ndirection = "outbound"\nbind = "unix:{path}"\n'
        f'socket_group = "{group}"'
    )
    site.run("cert", "import", cert("rsa"))
    site.start()
    site.wait_for_log("ready")
    assert (path.group(), stat.filemode(path.stat().st_mode)) == (group, "srw-rw----")
    postfix = stage.postfix(hop.port, "milter")
    postfix.settings["smtpd_milters"] = f"unix:{path}"
    postfix.start()

    sent = postfix.submit(ALICE, [RSA], mail.compose(ALICE, [RSA]))
    if group == "postfix":
        assert sent.accepted and opens(hop.take(RSA).data, "rsa")
    else:
        assert sent.reply.startswith("4")
        wait_until(lambda: f"{path}: Permission denied" in postfix.log(), "Postfix's complaint")


def test_a_milter_keeps_postfix_waiting_while_the_next_hop_is_slow(stage, site, hop):
    # Progress is reported every five seconds, which leaves as many for a busy machine.
    postfix, slow = stage.postfix(hop.port, "milter"), stage.hop()
    postfix.settings["milter_content_timeout"] = "10s"
    slow.delay = 12
    site.listen("milter", "outbound", slow.port, postfix.ports[10025])
    site.run("cert", "import", cert("rsa"))
    site.start()
    postfix.start()

    assert postfix.submit(ALICE, [RSA, PLAIN], mail.compose(ALICE, [RSA, PLAIN])).accepted
    postfix.settle()
    [kept], [extra] = hop.deliveries, slow.deliveries
    readable = {copy.recipients[0]: mail.TEXT.encode() in copy.data for copy in (kept, extra)}
    assert readable == {RSA: False, PLAIN: True}


def test_a_milter_keeps_decrypted_text_out_of_a_full_bounce(stage):
    office = stage.office("milter", "milter")
    office.postfix.settings["bounce_size_limit"] = "50000"
    office.hold_keys("alice")
    office.site.run("allow", "add", "@partner.example")
    office.hop.refuse[ALICE] = "550 5.1.1 gone"
    office.start()
    sealed = mail.around(openssl.encrypt(mail.ENTITY, "alice"), PLAIN, [ALICE])

    with mail.connect(office.postfix.ports[25], OUTSIDE) as client:
        assert mail.transact(client, PLAIN, [ALICE], sealed, ["RET=FULL"]).accepted
    bounce = office.hop.take("postmaster@example.com").data
    assert b"text/rfc822-headers" in bounce
    assert mail.TEXT.encode() not in bounce
    assert not office.hop.to(PLAIN)


@pytest.mark.parametrize(
    ("written", "delivered"),
    [
        ("Plain@Partner.Example", "Plain@Partner.Example"),
        ('<"plain"@partner.example>', PLAIN),
        ('<"two words"@partner.example>', '"two words"@partner.example'),
        ("<@relay.example:plain@partner.example>", PLAIN),
        ("<plain>", "plain@example.com"),
    ],
)
def test_a_milter_removes_a_recipient_however_it_was_written(stage, written, delivered):
    office = stage.office("milter", "milter")
    office.know("rsa")
    office.start()
    with office.postfix.login(ALICE) as client:
        client.mail(ALICE)
        client.rcpt(RSA)
        assert client.docmd(f"RCPT TO:{written}")[0] == 250
        assert client.data(mail.compose(ALICE, [RSA]))[0] == 250
    office.postfix.settle()
    assert [mail.TEXT.encode() in copy.data for copy in office.hop.to(delivered)] == [True]
    assert opens(office.hop.take(RSA).data, "rsa")


def test_a_recipient_that_postfix_could_not_remove_gets_no_clear_text(stage):
    office = stage.office("milter", "milter")
    office.know("alice")
    office.start()
    # Postfix looks for "alice" as it was given, and tells the milter the whole address.
    office.postfix.sendmail(ALICE, [PLAIN, "alice"], mail.compose(ALICE, [PLAIN, ALICE]))
    assert mail.TEXT.encode() in office.hop.take(PLAIN).data
    office.postfix.settle()
    assert [opens(copy.data, "alice") for copy in office.hop.to(ALICE)] == [True]


@pytest.mark.parametrize("sender", ["", "root", '"two words"@example.com'])
def test_a_milter_takes_the_bare_addresses_of_the_sendmail_command(stage, sender):
    office = stage.office("milter", "milter")
    office.know("rsa")
    office.start()
    odd = '"a, b"@partner.example'
    office.postfix.sendmail(sender, [RSA, odd], mail.compose(ALICE, [RSA]))
    assert opens(office.hop.take(RSA).data, "rsa")
    office.postfix.settle()
    assert [mail.TEXT.encode() in copy.data for copy in office.hop.to(odd)] == [True]
