"""Bob, who sends signed mail to a site and is written to by it."""

import hashlib
import re
from pathlib import Path

from .authority import Issued
from .mail import around, send
from .nexthop import NextHop
from .site import Site

ALICE = "alice@example.com"
BOB = "bob@partner.example"


def fingerprint(issued: Issued) -> str:
    return hashlib.sha256(issued.der).hexdigest()


class Partner:
    """Gives the site an inbound listener, and lets it fetch CRLs from loopback."""

    def __init__(self, site: Site, hop: NextHop) -> None:
        self.site, self.hop = site, hop
        self.port = site.listen("smtp", "inbound", hop.port)
        site.tables.append('[directory.revocation]\nallow_networks = ["127.0.0.1/32"]\nwait = "1m"')

    def write(self, entity: bytes, sender: str = BOB) -> str:
        """Sends mail to Alice, and returns the result of its signature."""
        if not self.site.server:
            self.site.start()
        sent = send(self.port, sender, [ALICE], around(entity, sender, [ALICE]))
        assert sent.accepted, sent
        result = re.search(rb"smime=(\w+)", self.hop.take(ALICE).data)
        assert result
        return result[1].decode()

    def readers(self, address: str = BOB) -> set[str]:
        """The fingerprints of the certificates that a reply is encrypted to."""
        [answer] = self.site.json("explain", "--from", ALICE, "--to", address)["recipients"]
        chosen = [one["certificate"] for one in answer["certificates"] if one["chosen"]]
        assert answer["outcome"] == ("encrypted" if chosen else "clear"), answer
        return {one["fingerprint"] for one in chosen}

    def file(self, content: bytes) -> Path:
        path = self.site.directory / hashlib.sha256(content).hexdigest()[:8]
        path.write_bytes(content)
        return path
