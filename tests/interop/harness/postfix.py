"""A private Postfix, configured by the very lines in config/postfix."""

import json
import os
import re
import shutil
import smtplib
import ssl
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .mail import Sent, connect, reply_text, transact
from .paths import ROOT, cert, key
from .process import Daemon, free_port, run, wait_until
from .site import Site

LINES = ROOT / "config/postfix"
# Each set-up, and the protocol of the listener that it needs.
SETUPS = {"lmtp": "lmtp", "proxy": "smtp", "milter": "milter"}
# The recommended one for inbound mail is the LMTP filter behind a milter that only refuses.
INBOUND_SETUPS = SETUPS | {"screened": "lmtp"}
# A loopback address that is not in mynetworks.
OUTSIDE = "127.0.0.2"
PASSWORD = "correct horse"
USERS = ("alice", "bob")

# What a site has before Postseal comes. Nothing asks DNS, and all mail ends at one port.
MAIN = """
compatibility_level = 3.6
queue_directory = {directory}/queue
data_directory = {directory}/data
maillog_file = {directory}/maillog
maillog_file_prefixes = {directory}
myhostname = mx.{domain}
myorigin = {domain}
mydestination =
relay_domains = {domain}
relayhost = [127.0.0.1]:{relay}
mynetworks = 127.0.0.1
inet_interfaces = 127.0.0.1
inet_protocols = ipv4
alias_maps =
alias_database =
smtpd_peername_lookup = no
smtp_dns_support_level = disabled
lmtp_dns_support_level = disabled
smtpd_tls_chain_files = {directory}/tls.pem
cyrus_sasl_config_path = {directory}/sasl
smtpd_error_sleep_time = 0
in_flow_delay = 0
enable_long_queue_ids = yes
"""

MASTER = f"""
pickup unix n - n 60 1 pickup
cleanup unix n - n - 0 cleanup
qmgr unix n - n 300 1 qmgr
tlsmgr unix - - n 1000? 1 tlsmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
flush unix n - n 1000? 0 flush
proxymap unix - - n - - proxymap
smtp unix - - n - - smtp
relay unix - - n - - smtp
internet unix - - n - - smtp -o smtp_bind_address={OUTSIDE}
showq unix n - n - - showq
error unix - - n - - error
retry unix - - n - - error
discard unix - - n - - discard
local unix - n n - - local
anvil unix - - n - 1 anvil
scache unix - - n - 1 scache
postlog unix-dgram n - n - 1 postlogd
"""

QUEUES = ("incoming", "active", "deferred", "hold", "maildrop")


class Postfix:
    """The mail server of `domain`. `outbound` and `inbound` each name a set-up.

    With `outbound=None` it is a stock Postfix that knows nothing of Postseal.
    """

    def __init__(
        self,
        directory: Path,
        relay: int,
        outbound: str | None = "lmtp",
        inbound: str = "milter",
        domain: str = "example.com",
    ) -> None:
        directory.mkdir()
        self.directory = directory
        self.relay = relay
        self.outbound = outbound
        self.inbound = inbound
        self.domain = domain
        # The real port for each one in the documented lines.
        self.ports = {port: free_port() for port in (25, 587, *range(10025, 10029), 10030)}
        # The administrator's own main.cf settings, applied last.
        self.settings: dict[str, str] = {}
        # Options for the services on these ports, such as {10026: {"smtpd_recipient_limit": "30"}}.
        self.options: dict[int, dict[str, str]] = {}
        self._master: Daemon | None = None

    def attach(self, site: Site, hop: int | None = None, extra: str = "") -> None:
        """Gives the site the listeners that these set-ups call for, and no others.

        Outbound mail goes to `hop`, if given, and `extra` joins that listener's settings.
        """
        assert self.outbound
        site.tables[:] = [table for table in site.tables if "[[listener]]" not in table]
        site.ports.clear()
        ports = self.ports
        site.listen(SETUPS[self.outbound], "outbound", hop or ports[10026], ports[10025], extra)
        site.listen(INBOUND_SETUPS[self.inbound], "inbound", ports[10028], ports[10027])
        if self.inbound == "screened":
            site.listen("milter", "inbound", None, ports[10030], "refuse_only = true")

    def route(self, other: "Postfix") -> None:
        """Sends the other's domain to its port 25, as its MX record would."""
        hop = f"internet:[127.0.0.1]:{other.ports[25]}"
        self.settings["transport_maps"] = f"inline:{{{other.domain}={hop}}}"

    def start(self) -> None:
        self.configure()
        if not (self.directory / "queue").exists():
            self._install()
        master = Path(self.command("postconf", "-h", "daemon_directory").strip()) / "master"
        self._master = Daemon(
            *(master, "-c", self.directory, "-d"),
            log=self.directory / "maillog",
            ports=[self.ports[25]],
            banner="daemon started",
        )

    def stop(self) -> None:
        if self._master:
            self._master.stop()

    def login(self, user: str | None) -> smtplib.SMTP:
        """A submission session: a user's from outside, or with None an inside host's."""
        client = connect(self.ports[587], OUTSIDE if user else "127.0.0.1")
        unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        unchecked.check_hostname = False
        unchecked.verify_mode = ssl.CERT_NONE
        with ExitStack() as on_failure:
            on_failure.callback(client.close)
            client.starttls(context=unchecked)
            client.ehlo()
            if user:
                client.login(user, PASSWORD)
            on_failure.pop_all()
        return client

    def submit(self, sender: str, to: Sequence[str], message: bytes) -> Sent:
        """Sends on port 587, logged in as the sender if that is one of USERS."""
        known = sender in [f"{user}@{self.domain}" for user in USERS]
        try:
            with self.login(sender if known else None) as client:
                return transact(client, sender, to, message)
        except smtplib.SMTPResponseException as error:
            # While a milter is down, Postfix refuses even STARTTLS.
            return Sent({}, reply_text((error.smtp_code, error.smtp_error)))

    def receive(self, sender: str, to: Sequence[str], message: bytes) -> Sent:
        """Sends on port 25, as a stranger's server."""
        with connect(self.ports[25], OUTSIDE) as client:
            return transact(client, sender, to, message)

    def sendmail(self, sender: str, to: Sequence[str], message: bytes) -> None:
        """Sends as a program on the mail server does."""
        command = ["/usr/sbin/sendmail", "-C", str(self.directory), "-i", "-f", sender, *to]
        run(*command, stdin=message.replace(b"\r\n", b"\n"))

    def command(self, name: str, *arguments: str) -> str:
        """Runs postconf, postqueue, postsuper or postcat on this instance."""
        return run(f"/usr/sbin/{name}", "-c", self.directory, *arguments).stdout.decode()

    def queue(self, name: str) -> list[dict[str, Any]]:
        """The messages in one queue, such as "hold", as `postqueue -j` gives them."""
        entries = map(json.loads, self.command("postqueue", "-j").splitlines())
        return [entry for entry in entries if entry["queue_name"] == name]

    def count(self, *queues: str) -> int:
        return sum(
            len(files)
            for name in queues
            for _, _, files in os.walk(self.directory / "queue" / name)
        )

    def settle(self) -> None:
        """Waits until each message has left, or is held or deferred."""

        def is_still() -> bool:
            # What a milter defers stays in maildrop.
            stuck = re.search("milter-reject: .* 4[.]", self.log())
            busy = ("incoming", "active") if stuck else ("maildrop", "incoming", "active")
            # Mail can slip past one count each time it starts afresh in "incoming": back from
            # the filter, as a bounce, and as the notice of a failed bounce.
            return not any(self.count(*busy) for _ in range(4))

        wait_until(is_still, "Postfix's queue to settle")

    def log(self) -> str:
        file = self.directory / "maillog"
        return file.read_text(errors="replace") if file.exists() else ""

    def configure(self) -> None:
        main = MAIN.format(directory=self.directory, domain=self.domain, relay=self.relay)
        master = "smtp inet n - n - - smtpd\n"
        if self.outbound:
            names = ["main.cf", f"outbound-{self.outbound}.cf", f"inbound-{self.inbound}.cf"]
            main += "".join((LINES / name).read_text() for name in names)
            master = (LINES / "master.cf").read_text()
        master = re.sub("(?m)^smtp inet", "127.0.0.1:25 inet", master)
        master = re.sub("(?m)^submission inet", "127.0.0.1:587 inet", master)
        self._write({"main.cf": main, "master.cf": MASTER + master})

    def _write(self, files: Mapping[str, str]) -> None:
        def real(port: re.Match[str]) -> str:
            return f":{self.ports[int(port[1])]}"

        for name, text in files.items():
            (self.directory / name).write_text(re.sub(r":(25|587|1002[5-8]|10030)\b", real, text))
        self._backdate()
        if self.settings:
            self.command("postconf", "-e", *(f"{k}={v}" for k, v in self.settings.items()))
            self._backdate()
        for port, options in self.options.items():
            service = f"127.0.0.1:{self.ports[port]}/inet"
            self.command("postconf", "-P", *(f"{service}/{k}={v}" for k, v in options.items()))
            self._backdate()

    def _backdate(self) -> None:
        # Every Postfix program waits for a fresh file to be a second old.
        for name in ("main.cf", "master.cf"):
            os.utime(self.directory / name, (0, 0))

    def _install(self) -> None:
        """What `postfix check` would make, without its seconds of auditing."""
        queue = self.directory / "queue"
        (queue / "pid").mkdir(parents=True)
        others = ("bounce", "corrupt", "defer", "flush", "private", "public", "saved", "trace")
        for folder in [self.directory / "data", *(queue / name for name in QUEUES + others)]:
            folder.mkdir(0o700)
            shutil.chown(folder, "postfix", "postdrop")
        (queue / "maildrop").chmod(0o730)
        (queue / "public").chmod(0o710)
        (self.directory / "tls.pem").write_text(key("rsa").read_text() + cert("rsa").read_text())

        logins = self.directory / "sasl/logins"
        logins.parent.mkdir()
        (logins.parent / "smtpd.conf").write_text(
            f"pwcheck_method: auxprop\nmech_list: PLAIN\nsasldb_path: {logins}\n"
        )
        for user in USERS:
            add = ["/usr/sbin/saslpasswd2", "-p", "-c", "-f", str(logins), "-u", self.domain, user]
            run(*add, stdin=PASSWORD.encode())
        shutil.chown(logins, "postfix")
