"""Sends mail out through a site, and says what became of it."""

from .authority import Issued
from .mail import TEXT, compose, send
from .nexthop import NextHop
from .site import Site

SENDER = "alice@example.com"


class Sender:
    """Gives the site an outbound listener. Start the site before sending."""

    def __init__(self, site: Site, hop: NextHop) -> None:
        self.hop = hop
        self.port = site.listen("smtp", "outbound", hop.port)

    def outcome(self, to: str, reader: Issued) -> str:
        """One of "encrypted", which `reader` has opened, "clear" and "deferred"."""
        sent = send(self.port, SENDER, [to], compose(SENDER, [to]))
        if not sent.accepted:
            assert sent.reply.startswith("4"), sent
            return "deferred"
        message = self.hop.take(to).data
        if TEXT.encode() in message:
            return "clear"
        assert TEXT.encode() in reader.decrypt(message)
        return "encrypted"
