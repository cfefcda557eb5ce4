"""`python tests/interop/snapshot.py FOLDER` keeps a small installation made by the built binary.

Run it once for each new format of the database. tests/suite/admin/format.rs opens the result.
"""

import functools
import http.server
import shutil
import sys
import threading
from pathlib import Path

from harness import mail, openssl
from harness.api import Api
from harness.paths import cert, key
from harness.site import Site
from harness.stage import Stage

DAYS = "18000"
POLICY = """[[outbound]]
to = ["@bank.example"]
encrypt = "required"

[inbound]
admit_replies = "400d"
"""


def partner(stage: Stage) -> tuple[Path, bytes]:
    """A root whose CRL is served on loopback, and a message signed under it."""
    site, hop = stage.site(["partner.example"]), stage.hop()
    files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=str(site.directory))
    server = stage.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), files))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    stage.callback(server.shutdown)

    root, url = site.directory / "root.pem", f"http://127.0.0.1:{server.server_port}/mail.crl"
    site.run("ca", "init", "--key-type", "p256", "--days", DAYS, "--crl-url", url, "-o", root)
    site.run("ca", "issue", "bea@partner.example", "--key-type", "x25519", "--days", DAYS)
    site.run("ca", "crl", "--days", DAYS, "-o", site.directory / "mail.crl")
    port = site.listen("smtp", "outbound", hop.port)
    site.start()
    send(port, "bea@partner.example", "alice@example.com")
    return root, hop.take("alice@example.com").data


def send(port: int, sender: str, to: str, message: bytes | None = None) -> None:
    sent = mail.send(port, sender, [to], message or mail.compose(sender, [to]))
    assert sent.accepted, sent


def fill(stage: Stage, site: Site) -> str:
    """Returns an admin's token."""
    root, greeting = partner(stage)
    hop = stage.hop()
    outbound, inbound = (site.listen("smtp", way, hop.port) for way in ("outbound", "inbound"))
    api = Api(site)
    site.tables.append('[directory.revocation]\nallow_networks = ["127.0.0.1/32"]')
    site.env |= {"SUDO_USER": "postmaster"}

    site.apply_policy("# The first version.\n")
    site.apply_policy(POLICY)
    site.run("allow", "add", ".friend.example", "--note", "Müller & Söhne")
    terms = ("--recipient", "alice@example.com", "--proof", "dkim", "--expires", "2070-01-31")
    site.run("allow", "add", "pat@other.example", *terms)
    site.run("cert", "import", cert("x25519"))
    site.run("trust", "add", root)
    site.run("key", "import", key("alice"), "--cert", cert("alice"))
    site.run("ca", "init", "--key-type", "p256", "--days", DAYS)
    for name in ("carol@example.com", "gone@partner.example"):
        site.run("ca", "issue", name, "--key-type", "x25519", "--days", DAYS)
    site.run("ca", "revoke", "gone@partner.example", "--reason", "key-compromise")
    site.run("token", "revoke", api.sign_in())
    token = api.sign_in()

    site.start()
    send(inbound, "bea@partner.example", "alice@example.com", greeting)
    stranger = "p256@partner.example"
    untrusted = mail.around(openssl.sign(mail.ENTITY, "p256"), stranger, ["alice@example.com"])
    send(inbound, stranger, "alice@example.com", untrusted)
    send(outbound, "alice@example.com", "x25519@partner.example")
    site.run("token", "link")
    site.stop()
    return token


def main(folder: Path) -> None:
    folder.mkdir()
    with Stage() as stage:
        site = stage.site()
        (folder / "token").write_text(fill(stage, site) + "\n")
        site.run("backup", folder / "backup.jsonl")
        for name in ("postseal.db", "master.key"):
            shutil.copyfile(site.directory / "data" / name, folder / name)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
