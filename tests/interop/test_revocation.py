"""CRLs from `openssl ca`, answers from `openssl ocsp`, and the guard on fetching them."""

import pytest

from harness.authority import Authority, Issued
from harness.bind import Bind
from harness.nexthop import NextHop
from harness.process import free_port, wait_until
from harness.sender import Sender
from harness.site import Site
from harness.stage import Stage
from harness.web import Web

ANN = "ann@partner.example"
ALLOW = '[directory.revocation]\nallow_networks = ["127.0.0.1/32"]\n'


@pytest.fixture
def root(stage: Stage) -> Authority:
    return Authority(stage.folder("root"))


def import_ann(site: Site, root: Authority, extension: str) -> Issued:
    ann = root.person(ANN, extension)
    site.run("cert", "import", ann.cert, root.own.cert)
    return ann


def status(site: Site) -> str:
    return str(site.json("cert", "show", ANN)[0]["status"])


def test_a_running_server_follows_a_crl(
    site: Site, hop: NextHop, root: Authority, web: Web
) -> None:
    ann = import_ann(site, root, f"crlDistributionPoints=URI:{web.publish('/crl', root.crl())}")
    site.tables.append(ALLOW + 'refresh = "1s"')
    sender = Sender(site, hop)
    site.start()
    assert sender.outcome(ANN, ann) == "encrypted"

    root.revoke(ann)
    web.publish("/crl", root.crl())
    wait_until(lambda: sender.outcome(ANN, ann) == "clear", "the revocation to be noticed")
    explained = site.run("explain", "--from", "alice@example.com", "--to", ANN).stdout
    assert b"(key-compromise)" in explained


def test_a_crl_comes_over_https_from_a_server_that_the_system_trusts(
    stage: Stage, site: Site, root: Authority
) -> None:
    public = Authority(stage.folder("public"))
    web = Web(tls=public.issue("web", "subjectAltName=IP:127.0.0.1"))
    stage.callback(web.stop)
    root.revoke(import_ann(site, root, f"crlDistributionPoints=URI:{web.publish('/crl', b'')}"))
    web.publish("/crl", root.crl())
    site.tables.append(ALLOW)
    assert "UnknownIssuer" in status(site)
    assert web.requests == []
    site.env["SSL_CERT_FILE"] = str(public.own.cert)
    assert status(site) == "revoked"


@pytest.mark.parametrize("delegated", [False, True])
def test_a_running_server_follows_an_ocsp_responder(
    stage: Stage, site: Site, hop: NextHop, root: Authority, delegated: bool
) -> None:
    port = free_port()
    ann = import_ann(site, root, f"authorityInfoAccess=OCSP;URI:http://127.0.0.1:{port}")
    signer = root.issue("responder", "extendedKeyUsage=OCSPSigning") if delegated else root.own
    responder = root.responder(port, signer)
    stage.callback(responder.stop)
    site.tables.append(ALLOW + 'refresh = "1s"\nunknown = "defer"\nwait = "1m"')
    sender = Sender(site, hop)
    site.start()
    assert sender.outcome(ANN, ann) == "encrypted"

    responder.stop()
    assert sender.outcome(ANN, ann) == "encrypted"
    root.revoke(ann)
    stage.callback(root.responder(port, signer).stop)
    wait_until(lambda: sender.outcome(ANN, ann) == "clear", "the revocation to be noticed")
    assert status(site) == "revoked"


def test_a_responder_that_was_not_appointed_is_not_believed(
    stage: Stage, site: Site, root: Authority
) -> None:
    port = free_port()
    import_ann(site, root, f"authorityInfoAccess=OCSP;URI:http://127.0.0.1:{port}")
    stage.callback(root.responder(port, root.person("eve@partner.example")).stop)
    site.tables.append(ALLOW)
    assert "not signed by the certificate's issuer" in status(site)


@pytest.mark.parametrize(("unknown", "meanwhile"), [("use", "encrypted"), ("defer", "deferred")])
def test_mail_does_not_wait_for_a_silent_server_and_a_late_answer_counts(
    site: Site, hop: NextHop, root: Authority, web: Web, unknown: str, meanwhile: str
) -> None:
    ann = import_ann(site, root, f"crlDistributionPoints=URI:{web.publish('/crl', b'')}")
    site.tables.append(ALLOW + f'unknown = "{unknown}"\nwait = "100ms"\ntimeout = "1h"')
    sender = Sender(site, hop)
    site.start()
    web.awake.clear()
    assert [sender.outcome(ANN, ann) for _ in range(3)] == [meanwhile] * 3

    root.revoke(ann)
    web.publish("/crl", root.crl())
    web.awake.set()
    wait_until(lambda: sender.outcome(ANN, ann) == "clear", "the late answer")
    assert web.requests == ["/crl"]


def test_the_guard_sees_what_a_name_resolves_to(
    stage: Stage, site: Site, root: Authority, web: Web
) -> None:
    bind = Bind(stage.folder("bind"))
    bind.add_zone("partner.example.", "crl A 127.0.0.1", signed=False)
    stage.callback(bind.stop)
    bind.start()
    url = web.publish("/crl", root.crl()).replace("127.0.0.1", "crl.partner.example")
    import_ann(site, root, f"crlDistributionPoints=URI:{url}")
    site.tables.append(bind.toml())
    assert "127.0.0.1 is not a public address" in status(site)
    assert web.requests == []
    site.tables.append(ALLOW)
    assert status(site) == "good"


def test_the_guard_sees_each_redirect(stage: Stage, site: Site, root: Authority, web: Web) -> None:
    inner = Web("127.0.0.2")
    stage.callback(inner.stop)
    url = web.publish("/crl", inner.publish("/crl", root.crl()))
    import_ann(site, root, f"crlDistributionPoints=URI:{url}")
    site.tables.append(ALLOW)
    assert "127.0.0.2 is not a public address" in status(site)
    assert (web.requests, inner.requests) == (["/crl"], [])
