"""Certificates from a real slapd."""

from collections.abc import Callable

import pytest

from harness.authority import Authority, Issued
from harness.nexthop import NextHop
from harness.openssl import openssl
from harness.paths import ROOT
from harness.process import wait_until
from harness.sender import Sender
from harness.site import Site
from harness.slapd import BASE, PASSWORD, Slapd
from harness.stage import Stage
from harness.web import Web

ANN, BEN = "ann@partner.example", "ben@partner.example"
MakeSlapd = Callable[[Issued | None], Slapd]


@pytest.fixture
def root(stage: Stage, site: Site) -> Authority:
    root = Authority(stage.folder("root"))
    site.run("trust", "add", root.own.cert)
    return root


@pytest.fixture
def ann(root: Authority) -> Issued:
    return root.person(ANN)


@pytest.fixture
def make_slapd(stage: Stage, ann: Issued) -> MakeSlapd:
    """Starts a server that knows Ann."""

    def make(tls: Issued | None) -> Slapd:
        slapd = Slapd(stage.folder("slapd"), tls)
        slapd.add_people({ANN: [ann.der]})
        stage.callback(slapd.stop)
        slapd.start()
        return slapd

    return make


@pytest.fixture
def slapd(make_slapd: MakeSlapd) -> Slapd:
    return make_slapd(None)


def reasons(site: Site, address: str) -> list[str]:
    return [one["reason"] for one in site.json("cert", "show", address)]


def test_mail_is_encrypted_to_what_the_directory_holds(
    stage: Stage, site: Site, hop: NextHop, root: Authority, slapd: Slapd, ann: Issued
) -> None:
    issuer = Authority(stage.folder("issuer"), root)
    ben = issuer.person(BEN)
    files = ["-certfile", ben.cert, "-certfile", issuer.own.cert]
    bundle = openssl("crl2pkcs7", "-nocrl", "-outform", "DER", *map(str, files))
    aliases = [b"SMTP:Ben@partner.example", b"smtp:sales@partner.example", b"X500:/o=partner"]
    slapd.add_entries({"proxyAddresses": aliases, "userSMIMECertificate": [bundle]})
    site.tables.append(slapd.toml(domains=["partner.example"]))
    sender = Sender(site, hop)
    site.start()

    for to in (ANN, ANN, "Ann+news@Partner.Example"):
        assert sender.outcome(to, ann) == "encrypted"
    assert sender.outcome("sales@partner.example", ben) == "encrypted"
    for to in ("nobody@partner.example", "*@partner.example", "ann@elsewhere.example"):
        assert sender.outcome(to, ann) == "clear"

    log = slapd.log()
    assert log.count(f"(mail={ANN})") == 1, "an answer is cached"
    assert log.count("ACCEPT from") == 2, "one connection for ldapadd, one for Postseal"
    assert "elsewhere" not in log
    [shown] = site.json("cert", "show", "sales@partner.example")
    assert shown["source"].endswith("entry cn=2,dc=partner,dc=example")
    assert shown["chain"] == [f"CN={issuer.directory.name}", f"CN={root.directory.name}"]


def test_the_example_in_the_configuration_works_once_uncommented(site: Site, slapd: Slapd) -> None:
    text = (ROOT / "config/postseal.toml").read_text()
    lines = text[text.index("# [[directory.ldap]]") :].split("\n\n")[0].splitlines()
    table = "\n".join(line.removeprefix("# ") for line in lines)
    site.tables.append(table.replace("ldaps://ldap.partner.example", slapd.urls[0]))
    (site.directory / "ldap-password").write_text(f"{PASSWORD}\n")
    assert reasons(site, ANN) == ["is valid and leads to a trusted root"]


def test_unfit_values_are_reported_and_the_good_one_is_used(
    stage: Stage, site: Site, root: Authority, slapd: Slapd
) -> None:
    foreign = Authority(stage.folder("foreign")).person(BEN)
    signing = root.person(BEN, "keyUsage=digitalSignature")
    good, other = root.person(BEN), root.person(ANN)
    slapd.add_entries(
        {
            "mail": [BEN.encode()],
            "userCertificate;binary": [signing.der, foreign.der, other.der, good.der],
            "userSMIMECertificate": [good.der[:200]],
        }
    )
    site.tables.append(slapd.toml())
    said = reasons(site, BEN)
    assert len(said) == 5
    for part in ("is valid", "signing only", "not a trusted root", "names none", "cut short"):
        assert sum(part in reason for reason in said) == 1, said

    site.tables = [slapd.toml(trusted=True)]
    assert sum("is valid" in reason for reason in reasons(site, BEN)) == 3


def test_an_outage_defers_or_uses_the_last_answer_but_never_sends_in_clear(
    site: Site, hop: NextHop, root: Authority, slapd: Slapd, ann: Issued
) -> None:
    slapd.add_people({BEN: [root.person(BEN).der]})
    site.tables += ['[directory]\ncache_ttl = "1ms"\nmiss_ttl = "1ms"', slapd.toml()]
    sender = Sender(site, hop)
    site.start()
    assert sender.outcome(ANN, ann) == "encrypted"
    assert sender.outcome("nobody@partner.example", ann) == "clear"

    slapd.stop()
    assert sender.outcome(ANN, ann) == "encrypted"
    assert sender.outcome(BEN, ann) == "deferred"
    assert sender.outcome("nobody@partner.example", ann) == "deferred"
    checked = site.run("check", check=False)
    assert checked.returncode == 1
    assert b"Connection refused" in checked.stdout + checked.stderr

    slapd.start()
    wait_until(lambda: sender.outcome("nobody@partner.example", ann) == "clear", "slapd's return")


def test_a_reference_to_another_server_leaves_open_whether_there_is_a_certificate(
    stage: Stage, site: Site, hop: NextHop, slapd: Slapd, ann: Issued
) -> None:
    slapd.add_referral("dc=child")
    cyd, nobody = "cyd@partner.example", "nobody@partner.example"
    slapd.add_people({BEN: [], cyd: [Authority(stage.folder("foreign")).person(cyd).der]})
    sender = Sender(site, hop)
    site.tables.append(slapd.toml())
    site.start()
    assert sender.outcome(ANN, ann) == "encrypted"
    assert [sender.outcome(to, ann) for to in (nobody, BEN, cyd)] == ["deferred"] * 3
    checked = site.run("check", check=False)
    assert checked.returncode == 1
    assert f'list "dc=child,{BASE}" in `ignore_referrals`'.encode() in checked.stdout

    site.stop()
    site.tables[-1] = slapd.toml(ignore_referrals=["DC=Child, DC=partner, DC=example"])
    site.start()
    assert sender.outcome(nobody, ann) == "clear"


def test_the_references_at_the_root_of_an_active_directory_domain_hold_up_nothing(
    site: Site, hop: NextHop, slapd: Slapd, ann: Issued
) -> None:
    for partition in ("DC=DomainDnsZones", "DC=ForestDnsZones", "CN=Configuration"):
        slapd.add_referral(partition)
    site.tables.append(slapd.toml())
    sender = Sender(site, hop)
    site.start()
    assert sender.outcome(ANN, ann) == "encrypted"
    assert sender.outcome("nobody@partner.example", ann) == "clear"
    site.run("check")


def test_an_answer_that_is_cut_short_or_unreadable_defers(
    stage: Stage, site: Site, hop: NextHop, root: Authority, slapd: Slapd, ann: Issued
) -> None:
    crowd, many = "crowd@partner.example", "many@partner.example"
    slapd.add_entries(*[{"mail": [crowd.encode()]}] * 21)
    slapd.add_entries({"mail": [BEN.encode()], "userSMIMECertificate": [root.person(BEN).der[:99]]})
    text = "text@partner.example"
    slapd.add_entries({"mail": [text.encode()], "userSMIMECertificate": [b"see the intranet"]})
    foreign = Authority(stage.folder("foreign"))
    slapd.add_people({many: [foreign.person(many).der for _ in range(21)]})
    site.tables.append(slapd.toml())
    sender = Sender(site, hop)
    site.start()
    expected = dict.fromkeys([crowd, BEN, text, many], "deferred")
    assert {to: sender.outcome(to, ann) for to in expected} == expected


def test_the_last_answer_is_used_only_for_a_while(
    site: Site, hop: NextHop, slapd: Slapd, ann: Issued
) -> None:
    site.tables += ['[directory]\ncache_ttl = "1ms"\nstale_ttl = "1s"', slapd.toml()]
    sender = Sender(site, hop)
    site.start()
    assert sender.outcome(ANN, ann) == "encrypted"
    slapd.stop()
    outcome = wait_until(lambda: {sender.outcome(ANN, ann)} - {"encrypted"}, "the limit")
    assert outcome == {"deferred"}


def test_a_second_server_takes_over_and_a_restart_costs_no_mail(
    site: Site, hop: NextHop, make_slapd: MakeSlapd, ann: Issued
) -> None:
    first, second = make_slapd(None), make_slapd(None)
    uncached = '[directory]\ncache_ttl = "0s"\nstale_ttl = "0s"'
    site.tables += [uncached, first.toml(servers=first.urls + second.urls)]
    sender = Sender(site, hop)
    site.start()
    assert sender.outcome(ANN, ann) == "encrypted"
    first.stop()
    assert sender.outcome(ANN, ann) == "encrypted"
    second.stop()
    second.start()
    assert sender.outcome(ANN, ann) == "encrypted"


@pytest.mark.parametrize("scheme", ["starttls", "ldaps"])
def test_tls_is_verified_before_the_password_is_sent(
    site: Site, root: Authority, make_slapd: MakeSlapd, scheme: str
) -> None:
    slapd = make_slapd(root.issue("ldap", "subjectAltName=IP:127.0.0.1"))
    server = {"servers": [slapd.urls[scheme == "ldaps"]], "starttls": True}
    site.tables = [slapd.toml(**server)]
    assert b"UnknownIssuer" in site.run("cert", "show", ANN, check=False).stderr
    assert "BIND" not in slapd.log()

    site.tables = [slapd.toml(**server, ca=str(root.own.cert))]
    assert reasons(site, ANN) == ["is valid and leads to a trusted root"]
    assert "TLS established" in slapd.log()


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ({"password": "wrong"}, "refuses `bind_dn` and `password`"),
        ({"base": "dc=other"}, "check `base`"),
        ({"starttls": True}, "unsupported extended operation"),
    ],
)
def test_a_wrong_setting_is_an_error_and_not_an_empty_answer(
    site: Site, slapd: Slapd, setting: dict[str, object], complaint: str
) -> None:
    site.tables.append(slapd.toml(**setting))
    shown = site.run("cert", "show", ANN, check=False)
    assert shown.returncode == 1
    assert complaint in shown.stderr.decode()


def test_a_missing_intermediate_is_fetched_or_the_mail_waits(
    stage: Stage, site: Site, root: Authority, slapd: Slapd
) -> None:
    issuer, web = Authority(stage.folder("issuer"), root), Web()
    stage.callback(web.stop)
    url = web.publish("/issuer.cer", issuer.own.der)
    slapd.add_people({BEN: [issuer.person(BEN, f"authorityInfoAccess=caIssuers;URI:{url}").der]})
    site.tables.append(slapd.toml())
    assert b"allow_networks" in site.run("cert", "show", BEN, check=False).stderr
    site.tables.append('[directory.revocation]\nallow_networks = ["127.0.0.1/32"]')
    assert reasons(site, BEN) == ["is valid and leads to a trusted root"]
    assert web.requests == ["/issuer.cer"]
