"""The emulator's end of a serial port: a pseudo-terminal or, where there are none, a socket on loopback."""

from __future__ import annotations

import contextlib
import os
import select
import socket
import sys
from pathlib import Path

from flowradar.errors import FlowradarError

LOOPBACK = "127.0.0.1"
WRITE_S = 2.0
"""A reader that takes nothing for this long loses data, as it does on a UART."""


class Link:
    name: str
    """What a driver opens. It stays the same after a hang-up."""
    is_connected = False

    def read(self) -> bytes:
        """What has come, without waiting. Also notices who connects and leaves."""
        raise NotImplementedError

    def write(self, data: bytes) -> None:
        view = memoryview(data)
        with contextlib.suppress(OSError):
            while self.is_connected and view and select.select([], [self._descriptor()], [], WRITE_S)[1]:
                view = view[self._write_some(view) :]

    def plug_in(self) -> None:
        raise NotImplementedError

    def pull_out(self) -> None:
        raise NotImplementedError

    def _descriptor(self) -> int:
        raise NotImplementedError

    def _write_some(self, data: memoryview) -> int:
        raise NotImplementedError


class TerminalLink(Link):
    def __init__(self, path: Path) -> None:
        self.name, self._path = str(path), path
        self._master: int | None = None

    def plug_in(self) -> None:
        if sys.platform == "win32":
            raise FlowradarError("Windows has no pseudo-terminals: use --sockets")
        import tty

        self._master, slave = os.openpty()
        tty.setraw(slave)
        self._path.symlink_to(os.ttyname(slave))
        os.close(slave)
        os.set_blocking(self._master, False)

    def pull_out(self) -> None:
        if self._master is not None:
            self._path.unlink(missing_ok=True)
            os.close(self._master)
        self._master, self.is_connected = None, False

    def read(self) -> bytes:
        try:
            data = os.read(self._descriptor(), 4096)
            self.is_connected = bool(data)
            return data
        except BlockingIOError:
            self.is_connected = True
        except OSError:  # Nobody has the other end open.
            self.is_connected = False
        return b""

    def _descriptor(self) -> int:
        return -1 if self._master is None else self._master

    def _write_some(self, data: memoryview) -> int:
        return os.write(self._descriptor(), data)


class SocketLink(Link):
    def __init__(self) -> None:
        self._port = 0
        self._server: socket.socket | None = None
        self._client: socket.socket | None = None

    def plug_in(self) -> None:
        self._server = socket.create_server((LOOPBACK, self._port))
        self._server.setblocking(False)
        self._port = self._server.getsockname()[1]
        self.name = f"socket://{LOOPBACK}:{self._port}"

    def pull_out(self) -> None:
        self._drop_client()
        if self._server is not None:
            self._server.close()
        self._server = None

    def read(self) -> bytes:
        try:
            if self._client is None and self._server is not None:
                self._client, self.is_connected = self._server.accept()[0], True
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._client is not None and (data := self._client.recv(4096)):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self._drop_client()
        return b""

    def _drop_client(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client, self.is_connected = None, False

    def _descriptor(self) -> int:
        assert self._client is not None
        return self._client.fileno()

    def _write_some(self, data: memoryview) -> int:
        assert self._client is not None
        return self._client.send(data)
