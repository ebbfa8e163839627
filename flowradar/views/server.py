"""The live page's HTTP server. It listens on loopback, answers only its own page, and knows no files."""

from __future__ import annotations

import json
import socketserver
import sys
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from flowradar.errors import FlowradarError
from flowradar.views.packing import to_json

ADDRESS = "127.0.0.1"
OWN_NAMES = (ADDRESS, "localhost", "[::1]")
MAX_BODY_BYTES, MAX_CONNECTIONS, TIMEOUT_S = 1 << 16, 64, 20


@dataclass(frozen=True)
class Reply:
    body: bytes
    content_type: str = "application/json"
    status: HTTPStatus = HTTPStatus.OK

    @staticmethod
    def of(value: Any, status: HTTPStatus = HTTPStatus.OK) -> Reply:
        return Reply(to_json(value).encode(), status=status)


Routes = Mapping[tuple[str, str], Callable[[Mapping[str, Any]], Reply]]
"""By method and path. A route gets the query of a GET, or the JSON object of a POST."""


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = TIMEOUT_S

    def do_GET(self) -> None:
        try:
            reply = self._answer()
        except FlowradarError as error:
            reply = _refusal(HTTPStatus.BAD_REQUEST, str(error))
        self.send_response(reply.status)
        self.send_header("Content-Type", f"{reply.content_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("X-Frame-Options", "DENY")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.end_headers()
        self.wfile.write(reply.body)

    do_POST = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _answer(self) -> Reply:
        host, origin = self.headers.get("Host", "").lower(), self.headers.get("Origin")
        # Any port will do, since an SSH tunnel may have another. A foreign name is DNS rebinding.
        name, _, port = host.rpartition(":")
        if host not in OWN_NAMES and not (name in OWN_NAMES and port.isdecimal()):
            return _refusal(HTTPStatus.FORBIDDEN, f"this page answers only as {ADDRESS} or localhost")
        if origin != f"http://{host}" and (origin is not None or self.command == "POST"):
            return _refusal(HTTPStatus.FORBIDDEN, "only the page itself may ask this")
        try:
            url = urlsplit(self.path)
            if (route := self.server.routes.get((self.command, url.path))) is None:
                return _refusal(HTTPStatus.NOT_FOUND, "there is no such page")
            arguments = self._body() if self.command == "POST" else dict(parse_qsl(url.query, max_num_fields=8))
        except (ValueError, RecursionError) as error:
            raise FlowradarError(f"the request cannot be read: {error}") from None
        return route(arguments)

    def _body(self) -> dict[str, Any]:
        if not 0 <= (length := int(self.headers.get("Content-Length", 0))) <= MAX_BODY_BYTES:
            raise ValueError(f"it may hold {MAX_BODY_BYTES} bytes at most")
        if not isinstance(body := json.loads(self.rfile.read(length)), dict):
            raise ValueError("it is not a JSON object")
        return body


def _refusal(status: HTTPStatus, why: str) -> Reply:
    return Reply.of({"error": why}, status)


class Server(socketserver.ThreadingTCPServer):
    """Each browser connection has a thread of its own, so none can hold up the run or another."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, port: int) -> None:
        try:
            super().__init__((ADDRESS, port), _Handler)
        except (OSError, OverflowError) as error:
            raise FlowradarError(
                f"the live page cannot use port {port} ({error}). Choose another with --view-port"
            ) from None
        self.routes: Routes = {}
        self.url = f"http://{ADDRESS}:{self.server_address[1]}/"
        self._connections: set[Any] = set()
        self._thread = threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True)

    def serve(self, routes: Routes) -> None:
        self.routes = routes
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= MAX_CONNECTIONS

    def shutdown_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A browser that went away is no news.
            super().handle_error(request, client_address)
