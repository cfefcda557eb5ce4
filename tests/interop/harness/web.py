"""A web server on loopback, for what certificates point to."""

import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from .authority import Issued


class Web:
    """Clear `awake` and it accepts requests but does not answer."""

    def __init__(self, host: str = "127.0.0.1", tls: Issued | None = None) -> None:
        self.requests: list[str] = []
        self.awake = threading.Event()
        self.awake.set()
        self._pages: dict[str, bytes | str] = {}
        web = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                web.requests.append(self.path)
                web.awake.wait()
                page = web._pages[self.path]
                if isinstance(page, str):
                    self.send_response(302)
                    self.send_header("Location", page)
                    page = b""
                else:
                    self.send_response(200)
                self.send_header("Content-Length", str(len(page)))
                self.end_headers()
                self.wfile.write(page)

        self._server = ThreadingHTTPServer((host, 0), Handler)
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tls.cert, tls.key)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self._origin = f"{'https' if tls else 'http'}://{host}:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def publish(self, path: str, page: bytes | str) -> str:
        """Serves bytes, or redirects to a URL. Returns the page's own URL."""
        self._pages[path] = page
        return self._origin + path

    def stop(self) -> None:
        self.awake.set()
        self._server.shutdown()
        self._server.server_close()


def crl_at(web: Web, path: str, crl: bytes = b"") -> str:
    """Publishes a CRL, and returns the OpenSSL extension that points to it."""
    return f"crlDistributionPoints=URI:{web.publish(path, crl)}"
