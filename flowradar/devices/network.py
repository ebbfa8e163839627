"""Addresses of this computer and of a card, and what to say when one does not work."""

from __future__ import annotations

import contextlib
import errno
import ipaddress
import socket
import sys

from flowradar.errors import FlowradarError

EXPECTED_HOST = "192.168.33.30"
FACTORY_ADVICE = (
    f"A card from the factory is at 192.168.33.180 and answers only {EXPECTED_HOST}: give the wired interface that "
    "address, with the mask 255.255.255.0"
)


def resolve(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise FlowradarError(f"'{host}' is neither an IPv4 address nor a known host name") from None


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def own_addresses() -> list[str]:
    """The IPv4 addresses of this computer's interfaces, as the system lists them."""
    if sys.platform == "win32":
        return socket.gethostbyname_ex(socket.gethostname())[2]
    import fcntl

    addresses, get_address = [], 0x8915 if sys.platform == "linux" else 0xC0206921  # SIOCGIFADDR
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle, contextlib.suppress(OSError):
        for _, name in socket.if_nameindex():
            with contextlib.suppress(OSError):  # It has none.
                addresses.append(
                    socket.inet_ntoa(fcntl.ioctl(handle, get_address, name.encode().ljust(40, b"\0"))[20:24])
                )
    return addresses


def local_address_towards(address: str) -> str:
    """The address from which this computer would reach another. Nothing is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.connect((address, 9))
        except OSError as error:
            raise FlowradarError(f"no network leads to {address} ({error.strerror}). {FACTORY_ADVICE}") from None
        return str(probe.getsockname()[0])


def cannot_listen(address: str, port: int, number: int | None, cause: str | None) -> FlowradarError:
    if number == errno.EADDRINUSE:
        advice = "the port is in use. Close mmWave Studio, TI's DCA1000 program or the other flowradar"
    elif number == errno.EADDRNOTAVAIL:
        advice = f"this computer does not have that address. {FACTORY_ADVICE}"
    elif number == errno.EACCES:
        advice = "no permission. Choose a port above 1023"
    else:
        advice = str(cause)
    return FlowradarError(f"cannot listen on {address}:{port}: {advice}")


def buffer_advice() -> str:
    """How to allow a larger receive buffer on this system."""
    key = {"linux": "net.core.rmem_max=67108864", "darwin": "kern.ipc.maxsockbuf=16777216"}.get(sys.platform)
    return f"Raise it with: sudo sysctl -w {key}" if key else "Raise the receive buffers of the network adapter"
