"""The console in Chromium, signed in through SimpleSAMLphp. It takes a build with `saml`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest
import requests
from playwright.sync_api import Browser, Page, expect

from harness import mail, openssl
from harness.browser import chromium
from harness.nexthop import NextHop
from harness.paths import cert, key
from harness.postgres import Postgres
from harness.process import PATIENCE, free_port, wait_until
from harness.simplesamlphp import PASSWORD, IdentityProvider, download
from harness.site import Site
from harness.stage import Stage

ALICE = "alice@example.com"
SIGNING = f'signing = {{ certificate = "{cert("alice")}", key = "{key("alice")}" }}'


@dataclass
class Console:
    site: Site
    url: str
    outbound: int
    inbound: int


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    expect.set_options(timeout=PATIENCE * 1000)
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """A fresh profile. No page may break its own content security policy."""
    complaints: list[str] = []
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE * 1000)
        context.on("console", lambda message: complaints.append(message.text))
        yield context.new_page()
    assert not [text for text in complaints if "Content Security Policy" in text]


@pytest.fixture
def idp(stage: Stage) -> IdentityProvider:
    idp = IdentityProvider(stage.folder("idp"))
    stage.callback(lambda: print(idp.server.log.read_text()[-3000:]))
    stage.callback(idp.server.stop)
    return idp


def start(
    site: Site, hop: NextHop, idp: IdentityProvider, admin: str = "", saml: str = ""
) -> Console:
    """Starts a node, and exchanges metadata with the identity provider as an administrator does."""
    port = free_port()
    outbound, inbound = (site.listen("smtp", way, hop.port) for way in ("outbound", "inbound"))
    (site.directory / "idp.xml").write_bytes(idp.metadata())
    site.ports.append(port)
    site.tables.append(
        f'[admin]\nbind = "127.0.0.1:{port}"\n{admin}\n[admin.saml]\nmetadata = "idp.xml"\n'
        f'roles = {{ admin = "mail-admins", viewer = "staff" }}\n{saml}'
    )
    site.start()
    url = f"http://127.0.0.1:{port}"
    idp.serve(download(f"{url}/saml/metadata"))
    return Console(site, url, outbound, inbound)


@pytest.fixture
def console(site: Site, hop: NextHop, idp: IdentityProvider) -> Console:
    return start(site, hop, idp)


def sign_in(page: Page, url: str, user: str) -> None:
    page.goto(url)
    page.get_by_role("link", name="Continue with single sign-on").click()
    page.locator("#username").fill(user)
    page.locator("#password").fill(PASSWORD)
    page.locator("#password").press("Enter")


def expect_heading(page: Page, title: str) -> None:
    expect(page.get_by_role("heading", level=1)).to_have_text(title)


def send_out(console: Console, to: str) -> mail.Sent:
    return mail.send(console.outbound, ALICE, [to], mail.compose(ALICE, [to]))


def wait_for_trace(page: Page, console: Console, address: str) -> None:
    def is_there() -> int:
        page.goto(f"{console.url}/messages")
        return page.get_by_role("row").filter(has_text=address).count()

    wait_until(is_there, f"{address} in the trace")


def test_sign_in_change_a_rule_and_the_next_mail_obeys(
    page: Page, console: Console, hop: NextHop
) -> None:
    assert send_out(console, "new@partner.example").accepted
    sign_in(page, f"{console.url}/audit", "ann")
    expect_heading(page, "Audit log")
    expect(page.get_by_role("banner")).to_contain_text("ann@example.comadmin")
    wait_for_trace(page, console, "new@partner.example")

    page.get_by_role("link", name="Policy").click()
    rule = '[[outbound]]\nto = "@partner.example"\nencrypt = "{}"\n'
    page.get_by_role("textbox", name="Policy").fill(rule.format("always"))
    page.get_by_role("button", name="Review changes").click()
    expect(page.get_by_role("alert")).to_contain_text("line 3")
    page.get_by_role("textbox", name="Policy").fill(rule.format("required"))
    page.get_by_role("button", name="Review changes").click()
    expect(page.get_by_role("heading", name="clear becomes refused")).to_be_visible()
    page.get_by_role("button", name="Apply as version 1").click()
    expect(page.get_by_role("status")).to_have_text("Version 1 is in force.")
    assert send_out(console, "new@partner.example").refused["new@partner.example"][:3] == "550"

    page.get_by_role("link", name="Certificates").click()
    page.get_by_text("Upload certificates").click()
    page.get_by_label("Files").set_input_files([cert("rsa"), cert("p256")])
    page.get_by_role("button", name="Upload", exact=True).click()
    expect(page.get_by_role("status")).to_contain_text("Added 2 certificates.")
    assert send_out(console, "rsa@partner.example").accepted
    assert mail.TEXT.encode() in openssl.decrypt(hop.take("rsa@partner.example").data, "rsa")

    page.get_by_role("link", name="Audit log").click()
    expect(page.get_by_role("row").filter(has_text="version 1")).to_contain_text("ann@example.com")


def test_a_learned_certificate_is_approved_and_a_sender_allowed_by_keyboard(
    page: Page, console: Console, hop: NextHop
) -> None:
    partner, entity = "rsa@partner.example", b"Content-Type: text/plain\r\n\r\nHello\r\n"
    signed = mail.around(openssl.sign(entity, "rsa"), partner, [ALICE])
    sealed = mail.around(openssl.encrypt(entity, "alice"), partner, [ALICE])
    assert mail.send(console.inbound, partner, [ALICE], signed).accepted
    assert not mail.send(console.inbound, partner, [ALICE], sealed).accepted

    sign_in(page, console.url, "ann")
    page.get_by_role("link", name="Review").press("Enter")
    page.get_by_role("button", name="Approve").press("Enter")
    expect(page.get_by_role("status")).to_contain_text(f"Approved the certificate of {partner}")
    assert send_out(console, partner).accepted
    assert mail.TEXT.encode() in openssl.decrypt(hop.take(partner).data, "rsa")

    wait_for_trace(page, console, "refused")
    page.get_by_role("button", name="Allow sender").press("Enter")
    expect(page.get_by_role("status")).to_contain_text("may now send encrypted mail")
    assert mail.send(console.inbound, partner, [ALICE], sealed).accepted
    with page.expect_download() as export:
        page.get_by_role("link", name="CSV").press("Enter")
    assert partner in Path(export.value.path()).read_text()

    page.get_by_role("link", name="Allow-list", exact=True).press("Enter")
    page.locator("summary", has_text="Remove").press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_have_text(f"Removed {partner}.")


def test_groups_decide_the_role(page: Page, console: Console) -> None:
    sign_in(page, console.url, "guest")
    expect(page.get_by_role("alert")).to_contain_text("named the groups [visitors]")
    page.context.clear_cookies()
    sign_in(page, f"{console.url}/policy", "vic")
    expect(page.get_by_role("textbox", name="Policy")).not_to_be_editable()
    expect(page.get_by_role("link", name="Tokens")).to_have_count(0)


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"saml20.sign.response": False}, None),
        ({"saml20.sign.assertion": False}, None),
        ({"saml20.sign.assertion": False, "saml20.sign.response": False}, "it is not signed"),
        ({"privatekey": "alice.key", "certificate": "alice.crt"}, "no certificate in the metadata"),
        ({"signature.algorithm": "http://www.w3.org/2000/09/xmldsig#rsa-sha1"}, "SHA-1"),
    ],
)
def test_how_the_identity_provider_answers(
    page: Page,
    console: Console,
    idp: IdentityProvider,
    options: dict[str, object],
    refusal: str | None,
) -> None:
    # Otherwise SimpleSAMLphp follows our metadata, and signs the assertion regardless.
    ours = download(f"{console.url}/saml/metadata")
    idp.serve(ours.replace(b' WantAssertionsSigned="true"', b""))
    idp.configure(options)
    sign_in(page, console.url, "ann")
    if refusal:
        expect(page.get_by_role("alert")).to_contain_text(refusal)
    else:
        expect_heading(page, "Overview")


def test_signing_out_here_signs_out_there_with_signed_requests(
    page: Page, site: Site, hop: NextHop, idp: IdentityProvider
) -> None:
    idp.configure({"validate.authnrequest": True, "validate.logout": True})
    console = start(site, hop, idp, saml=SIGNING)
    sign_in(page, console.url, "ann")
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("status")).to_have_text("You are signed out.")
    page.get_by_role("link", name="Continue with single sign-on").click()
    expect(page.locator("#password")).to_be_visible()


def test_signing_out_there_signs_out_here(
    page: Page, console: Console, idp: IdentityProvider
) -> None:
    sign_in(page, console.url, "ann")
    expect_heading(page, "Overview")
    page.goto(f"{idp.url}/saml2/idp/SingleLogoutService.php?ReturnTo={idp.url}/logout.php")
    expect(page).to_have_url(re.compile(r"/logout\.php$"))
    page.goto(console.url)
    expect_heading(page, "Sign in")


def test_a_response_serves_once_on_any_node_and_only_the_browser_that_asked(
    page: Page, stage: Stage, hop: NextHop, idp: IdentityProvider, postgres: Postgres
) -> None:
    database, sites = postgres.create_database(), [stage.site(), stage.site()]
    for site in sites:
        site.settings["database"] = database
    first = start(sites[0], hop, idp)
    second = start(sites[1], hop, idp, admin=f'url = "{first.url}"')

    with page.expect_request("**/saml/acs") as posted:
        sign_in(page, first.url, "ann")
    expect_heading(page, "Overview")
    replay = requests.post(f"{second.url}/saml/acs", posted.value.post_data, timeout=PATIENCE)
    assert (replay.status_code, "it has been used before" in replay.text) == (403, True)
    page.goto(f"{second.url}/audit")
    expect_heading(page, "Audit log")

    # A fresh response, which another client brings in this browser's place.
    page.route("**/saml/acs", lambda route: route.abort())
    with page.expect_request("**/saml/acs") as posted:
        page.goto(f"{first.url}/saml/start", wait_until="commit")
    stranger = requests.post(f"{second.url}/saml/acs", posted.value.post_data, timeout=PATIENCE)
    assert (stranger.status_code, "did not begin that sign-in" in stranger.text) == (403, True)
    assert "postseal_login" not in stranger.cookies


def test_no_page_is_wider_than_a_phone(page: Page, console: Console) -> None:
    long = "a.rather.long.name.with.nowhere.to.break@subsidiary.of.a.partner.example"
    console.site.run("allow", "add", long)
    console.site.run("cert", "import", cert("rsa"))
    console.site.run("trust", "add", cert("root"))
    assert send_out(console, long).accepted
    page.set_viewport_size({"width": 360, "height": 740})
    sign_in(page, console.url, "ann")
    expect_heading(page, "Overview")
    wait_for_trace(page, console, long)
    sections = [link.get_attribute("href") for link in page.locator("header nav a").all()]
    for path in [*sections, "/certificates/trust", f"/explain?from={ALICE}&to={long}"]:
        page.goto(f"{console.url}{path}")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
