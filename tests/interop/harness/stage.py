"""Owns the servers of one test, or of one module's tests."""

import itertools
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from .nexthop import NextHop
from .office import Office
from .opendkim import OpenDkim
from .postfix import Postfix
from .postgres import Postgres
from .process import open_directory
from .site import Site


class Stage(ExitStack):
    """On exit, stops the servers and prints the ends of their logs, for pytest to show."""

    def __enter__(self) -> Self:
        self.directory = self.enter_context(open_directory())
        self._numbers = itertools.count(1)
        return self

    def folder(self, kind: str) -> Path:
        """A path that nothing uses yet."""
        return self.directory / f"{kind}{next(self._numbers)}"

    def hop(self) -> NextHop:
        hop = NextHop()
        self.callback(hop.stop)
        return hop

    def site(self, local_domains: Sequence[str] = ("example.com",)) -> Site:
        """Not yet started."""
        site = Site(self.folder("site"), local_domains)
        self.callback(lambda: _show(site.directory, site.log()))
        self.callback(site.stop)
        return site

    def postfix(
        self,
        relay: int,
        outbound: str | None = "lmtp",
        inbound: str = "milter",
        domain: str = "example.com",
    ) -> Postfix:
        """Not yet started."""
        postfix = Postfix(self.folder("postfix"), relay, outbound, inbound, domain)
        self.callback(lambda: _show(postfix.directory, postfix.log()))
        self.callback(postfix.stop)
        return postfix

    def office(self, outbound: str, inbound: str, domain: str = "example.com") -> Office:
        """Not yet started."""
        hop, site = self.hop(), self.site([domain])
        postfix = self.postfix(hop.port, outbound, inbound, domain)
        postfix.attach(site)
        return Office(site, postfix, hop)

    def opendkim(self, domain: str = "example.com") -> OpenDkim:
        server = OpenDkim(self.folder("opendkim"), domain)
        self.callback(server.stop)
        return server

    def postgres(self) -> Postgres:
        """A running server that the test may stop and start."""
        server = Postgres(self.folder("postgres"))
        self.callback(server.stop)
        server.start()
        return server


def _show(directory: Path, log: str) -> None:
    print(f"--- {directory.name}", *log.splitlines()[-40:], sep="\n")
