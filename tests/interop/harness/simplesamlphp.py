"""Debian's SimpleSAMLphp as an identity provider, with a configuration of its own."""

import json
import secrets
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from .paths import FIXTURES
from .process import PATIENCE, Daemon, free_port

PASSWORD = "secret"
GROUPS = {"ann": ["staff", "mail-admins"], "vic": ["staff"], "guest": ["visitors"]}


def download(url: str) -> bytes:
    with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE) as answer:
        return bytes(answer.read())


class IdentityProvider:
    """Signs in the users of `GROUPS`. A browser knows it as idp.test, another site than ours."""

    def __init__(self, directory: Path) -> None:
        directory.mkdir()
        self.directory = directory
        self.port = free_port()
        self.url = f"http://idp.test:{self.port}"
        self.configure()
        users = {
            f"{name}:{PASSWORD}": {"mail": [f"{name}@example.com"], "groups": groups}
            for name, groups in GROUPS.items()
        }
        self._write("authsources", "config", {"users": {"0": "exampleauth:UserPass", **users}})
        settings = {
            "baseurlpath": f"{self.url}/",
            "certdir": str(FIXTURES),
            "tempdir": str(directory),
            "metadatadir": str(directory),
            "secretsalt": secrets.token_hex(16),
            "admin.checkforupdates": False,
            "logging.handler": "errorlog",
            "enable.saml20-idp": True,
            "module.enable": {"exampleauth": True},
            "session.cookie.secure": False,
            "session.phpsession.savepath": str(directory),
            "trusted.url.domains": [],
            "metadata.sources": [
                {"type": "flatfile"},
                {"type": "xml", "file": str(directory / "service.xml")},
            ],
        }
        self._write("config", "config", settings)
        self.serve(b'<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata"/>')
        self.server = Daemon(
            *("php", "-d", "opcache.enable=0", "-d", "error_reporting=E_ALL&~E_DEPRECATED"),
            *("-S", f"127.0.0.1:{self.port}", "-t", "/usr/share/simplesamlphp/www"),
            log=directory / "php.log",
            ports=[self.port],
            env={"SIMPLESAMLPHP_CONFIG_DIR": str(directory)},
        )

    def configure(self, options: dict[str, object] | None = None) -> None:
        """Sets options such as "saml20.sign.response", from the next request on."""
        hosted = {
            "host": "__DEFAULT__",
            "auth": "users",
            "privatekey": "rsa.key",
            "certificate": "rsa.crt",
            "sign.logout": True,
        }
        self._write("saml20-idp-hosted", "metadata", {"urn:test:idp": hosted | (options or {})})

    def metadata(self) -> bytes:
        return download(f"http://127.0.0.1:{self.port}/saml2/idp/metadata.php")

    def serve(self, metadata: bytes) -> None:
        """Takes on the service provider that this metadata describes."""
        (self.directory / "service.xml").write_bytes(metadata)

    def _write(self, name: str, variable: str, value: object) -> None:
        text = f"<?php\n${variable} = json_decode(<<<'END'\n{json.dumps(value)}\nEND, true);\n"
        (self.directory / f"{name}.php").write_text(text)
