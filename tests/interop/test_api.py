"""The admin port against schemathesis, curl and clients that take their time."""

import os
import socket
import ssl
import sys
from pathlib import Path

import pytest

from harness import mail
from harness.api import Api
from harness.authority import Authority, Issued
from harness.nexthop import NextHop
from harness.openssl import openssl
from harness.paths import cert, key
from harness.postgres import Postgres
from harness.process import PATIENCE, run
from harness.site import Site

IDENTITY = f'certificate = "{cert("tls/mx")}", key = "{key("tls/mx")}"'
# The rest assume that whatever fits a schema is acceptable, which addresses and files are not.
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "unsupported_method",
]


@pytest.mark.timeout(900)
@pytest.mark.parametrize("engine", ["sqlite", "postgres"])
def test_schemathesis_finds_no_fault(
    engine: str, site: Site, hop: NextHop, postgres: Postgres, monkeypatch: pytest.MonkeyPatch
) -> None:
    if engine == "postgres":
        site.settings["database"] = postgres.create_database()
    port = site.listen("smtp", "outbound", hop.port)
    api = Api(site)
    token = api.sign_in()
    # Something in every list, so that each kind of item is held against its schema.
    site.run("cert", "import", cert("x25519"), cert("rsa-expired"))
    site.run("trust", "add", cert("root"))
    site.run("key", "import", key("alice"), "--cert", cert("alice"))
    site.run("allow", "add", "partner.example", "--expires", "30d")
    site.apply_policy("# none yet\n")
    site.start()
    to = ["x25519@partner.example"]
    assert mail.send(port, "alice@example.com", to, mail.compose("alice@example.com", to)).accepted

    monkeypatch.chdir(site.directory)
    # It would find its own token in the list and revoke it, and so test nothing more.
    own = api.items("/tokens")[0]["id"]
    hooks = site.directory / "hooks.py"
    hooks.write_text(
        "import schemathesis\n"
        "@schemathesis.hook\n"
        "def before_call(ctx, case, kwargs):\n"
        f"    if (case.path_parameters or {{}}).get('id') == {own!r}:\n"
        "        case.path_parameters['id'] = 'another'\n"
    )
    done = run(
        *(Path(sys.executable).with_name("schemathesis"), "run", f"{api.url}/api/v1/openapi.json"),
        *("--header", f"Authorization: Bearer {token}", "--checks", ",".join(CHECKS)),
        *("--seed", "1", "--max-examples", os.environ.get("POSTSEAL_EXAMPLES", "25")),
        *("--request-timeout", str(PATIENCE), "--suppress-health-check", "too_slow"),
        *("--no-color", "--generation-database", "none"),
        env={"SCHEMATHESIS_HOOKS": str(hooks), "NO_PROXY": "*"},
        check=False,
    )
    print(done.stdout.decode())
    assert done.returncode == 0, done.stderr.decode()
    assert api.items("/audit?search=api"), "no request got as far as changing anything"
    assert "panicked" not in site.log()


def test_tls_is_verified_by_curl_and_reloads(site: Site) -> None:
    certificate, private = site.directory / "tls.crt", site.directory / "tls.key"

    def renew() -> str:
        openssl(
            *("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"),
            *("-subj", "/CN=admin", "-addext", "subjectAltName=IP:127.0.0.1"),
            *("-keyout", private, "-out", certificate),
        )
        return certificate.read_text()

    first = renew()
    api = Api(site, 'tls = { certificate = "tls.crt", key = "tls.key" }')
    token = api.sign_in()
    site.start()
    assert ssl.get_server_certificate(("127.0.0.1", api.port)) == first
    assert renew() == ssl.get_server_certificate(("127.0.0.1", api.port))

    answer = run(
        *("curl", "--noproxy", "*", "--silent", "--fail", "--include", "--cacert", certificate),
        *("--oauth2-bearer", token, f"https://127.0.0.1:{api.port}/api/v1/policy"),
    ).stdout
    assert b"strict-transport-security: max-age=" in answer
    assert b'"version":0' in answer


def test_client_ca_demands_a_certificate_besides_the_token(site: Site, workdir: Path) -> None:
    ours, other = Authority(workdir / "ours"), Authority(workdir / "other")
    api = Api(site, f'tls = {{ {IDENTITY}, client_ca = "{ours.own.cert}" }}')
    token = api.sign_in()
    site.start()

    def status(client: Issued | None, token: str) -> bytes:
        return run(
            *("curl", "--noproxy", "*", "--silent", "--cacert", cert("root")),
            *(("--cert", client.cert, "--key", client.key) if client else ()),
            *("--output", os.devnull, "--write-out", "%{http_code}", "--oauth2-bearer", token),
            f"https://127.0.0.1:{api.port}/api/v1/policy",
            check=False,
        ).stdout

    known, foreign = (ca.issue("monitor", "extendedKeyUsage=clientAuth") for ca in (ours, other))
    assert [status(client, token) for client in (None, foreign, known)] == [b"000", b"000", b"200"]
    assert status(known, "postseal_unknown") == b"401"


def test_tls_has_no_mode(site: Site) -> None:
    Api(site, f'tls = {{ {IDENTITY}, mode = "optional" }}')
    assert b"unknown key `mode`" in site.run("check", check=False).stderr


def test_slow_clients_are_dropped_and_hold_up_nobody(site: Site) -> None:
    api = Api(site)
    site.start()
    slow = [socket.create_connection(("127.0.0.1", api.port), PATIENCE) for _ in range(100)]
    for client in slow[:50]:
        client.sendall(b"GET /healthz HTTP/1.1\r\nHost: ")
    slow[-1].sendall(b"GET /healthz HTTP/1.1\r\nHost: admin\r\n\r\n")
    assert api.request("GET", "/healthz") == (200, b"ok\n")
    # Each is closed by the server: a client that is kept would time out here.
    answers = [client.makefile("rb").read() for client in slow]
    assert [b" 200 " in answer for answer in answers] == [False] * 99 + [True]
    for client in slow:
        client.close()
