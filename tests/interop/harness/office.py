"""One organisation: Postseal behind its Postfix, and the far end where its mail arrives."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from . import mail, openssl, rfc8418
from .nexthop import NextHop
from .paths import cert, key
from .postfix import Postfix
from .site import Site


@dataclass(frozen=True)
class Office:
    site: Site
    postfix: Postfix
    hop: NextHop

    def start(self) -> None:
        self.site.start()
        self.postfix.start()

    def know(self, *names: str) -> None:
        """Imports these fixtures' certificates."""
        self.site.run("cert", "import", *map(cert, names))

    def hold_keys(self, *names: str) -> None:
        """Imports these fixtures' private keys."""
        for name in names:
            self.site.run("key", "import", key(name), "--cert", cert(name))

    def refusals(self, sender: str, to: Sequence[str], sent: mail.Sent | None) -> dict[str, str]:
        """Each recipient's enhanced status, whether the sender got a reply or a bounce."""
        self.postfix.settle()
        replies = dict(sent.refused) if sent else {}
        if sent and not sent.reply.startswith("250"):
            replies = dict.fromkeys(to, sent.reply) | replies
        statuses = {recipient: reply.split()[1] for recipient, reply in replies.items()}
        for bounce in self.hop.to(sender):
            report = bounce.data.decode(errors="replace")
            pattern = r"(?s)Final-Recipient: rfc822; (\S+).*?Status: (\S+)"
            statuses.update(re.findall(pattern, report))
        return statuses


def decrypt(message: bytes, name: str) -> bytes:
    """Opens a whole mail with a fixture's key, by whichever other software knows its type."""
    if name in ("x25519", "x448", "bob", "aliases"):
        return rfc8418.decrypt(mail.cms(message), key(name)).content
    return openssl.decrypt(message, name)


def opens(message: bytes, name: str) -> bool:
    try:
        decrypt(message, name)
    except (AssertionError, rfc8418.NotForThisKey):
        return False
    return True
