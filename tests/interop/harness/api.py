"""A site's admin port."""

import json
import urllib.error
import urllib.request
from typing import Any

from .process import PATIENCE, free_port
from .site import Site


class Api:
    """Adds `[admin]` to a site that is not yet started."""

    def __init__(self, site: Site, extra: str = "") -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.token = ""
        self._site = site
        site.tables.append(f'[admin]\nbind = "127.0.0.1:{self.port}"\n{extra}')
        site.ports.append(self.port)

    def sign_in(self) -> str:
        """Makes the admin's token that later requests carry."""
        self.token = self._site.run("token", "create", "--role", "admin").stdout.decode().strip()
        return self.token

    def request(self, method: str, path: str, body: Any = None) -> tuple[int, bytes]:
        """Sends `body` as JSON, or bytes as a file. A refusal is a result, not an exception."""
        fields = {
            "Authorization": f"Bearer {self.token}",
            "Content-Type": "application/json",
            "If-Match": "*",
        }
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        if isinstance(body, bytes):
            fields["Content-Type"] = "application/octet-stream"
        request = urllib.request.Request(self.url + path, data, fields, method=method)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(request, timeout=PATIENCE) as answer:
                return answer.status, answer.read()
        except urllib.error.HTTPError as error:
            return error.code, error.read()

    def call(self, method: str, path: str, body: Any = None) -> Any:
        """A request under /api/v1 that must succeed."""
        status, answer = self.request(method, f"/api/v1{path}", body)
        assert status < 300, answer
        return json.loads(answer or "null")

    def items(self, path: str) -> list[Any]:
        return list(self.call("GET", path)["items"])
