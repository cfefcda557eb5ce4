"""A private OpenLDAP server, with Active Directory's `proxyAddresses` added to its schema."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from .authority import Issued
from .process import PATIENCE, Daemon, free_port, run

BASE = "dc=partner,dc=example"
BIND_DN = f"cn=gateway,{BASE}"
PASSWORD = "gateway's password"


class Slapd:
    """Only the bind account can read it. With `tls`, it also offers StartTLS and LDAPS."""

    def __init__(self, directory: Path, tls: Issued | None = None) -> None:
        (directory / "data").mkdir(parents=True)
        self.directory = directory
        self.ports = [free_port() for _ in range(2 if tls else 1)]
        self.urls = [
            f"{s}://127.0.0.1:{p}" for s, p in zip(("ldap", "ldaps"), self.ports, strict=False)
        ]
        self.server: Daemon | None = None
        self._people = 0
        self._config = directory / "slapd.conf"
        schemas = ("core", "cosine", "inetorgperson")
        self._config.write_text(
            "".join(f"include /etc/ldap/schema/{name}.schema\n" for name in schemas)
            + (f"TLSCertificateFile {tls.cert}\nTLSCertificateKeyFile {tls.key}\n" if tls else "")
            + "attributetype ( 1.2.840.113556.1.2.210 NAME 'proxyAddresses'"
            " EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )\n"
            "modulepath /usr/lib/ldap\nmoduleload back_mdb\n"
            f'database mdb\nsuffix "{BASE}"\ndirectory {directory}/data\ndbnosync\n'
            f'maxsize 100000000\nrootdn "{BIND_DN}"\nrootpw "{PASSWORD}"\n'
            "index mail,proxyAddresses,objectClass eq\naccess to * by * none\n"
        )
        self._add(f"dn: {BASE}\nobjectClass: domain\ndc: partner\n")

    def add_people(self, people: Mapping[str, Sequence[bytes]]) -> None:
        """Adds an entry for each address, with these certificates in DER."""
        self.add_entries(
            *(
                {"mail": [mail.encode()], "userCertificate;binary": certificates}
                for mail, certificates in people.items()
            )
        )

    def add_entries(self, *entries: Mapping[str, Sequence[bytes]]) -> None:
        lines = []
        for attributes in entries:
            self._people += 1
            lines += [f"dn: cn={self._people},{BASE}", f"cn: {self._people}", "sn: Person"]
            lines += ["objectClass: inetOrgPerson", "objectClass: extensibleObject"]
            for name, values in attributes.items():
                lines += [f"{name}:: {base64.b64encode(value).decode()}" for value in values]
            lines.append("")
        self._add("\n".join(lines))

    def add_referral(self, rdn: str) -> None:
        """Leaves a subtree to another server, which every search from the base then refers to."""
        kind, name = rdn.split("=")
        self._add(
            f"dn: {rdn},{BASE}\nobjectClass: referral\nobjectClass: extensibleObject\n"
            f"{kind}: {name}\nref: ldap://127.0.0.1:{free_port()}/{rdn},{BASE}\n"
        )

    def toml(self, **settings: object) -> str:
        """Its `[[directory.ldap]]` table. Arguments add or replace keys."""
        own = {"servers": self.urls[:1], "base": BASE, "bind_dn": BIND_DN, "password": PASSWORD}
        own["timeout"] = f"{PATIENCE / 2:.0f}s"
        lines = [f"{name} = {json.dumps(value)}" for name, value in (own | settings).items()]
        return "\n".join(["[[directory.ldap]]", *lines])

    def start(self) -> None:
        command = ["/usr/sbin/slapd", "-d", "stats", "-h", " ".join(self.urls), "-f"]
        log = self.directory / "slapd.log"
        self.server = Daemon(*command, self._config, log=log, ports=self.ports)

    def stop(self) -> None:
        server, self.server = self.server, None
        if server:
            server.stop()

    def log(self) -> str:
        """A line for each connection and operation."""
        return (self.directory / "slapd.log").read_text(errors="replace")

    def _add(self, ldif: str) -> None:
        if self.server:
            run(
                "ldapadd",
                "-x",
                "-H",
                self.urls[0],
                "-D",
                BIND_DN,
                "-w",
                PASSWORD,
                stdin=ldif.encode(),
            )
        else:
            run("/usr/sbin/slapadd", "-q", "-f", self._config, stdin=ldif.encode())
