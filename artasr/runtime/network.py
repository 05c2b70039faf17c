"""The ranks' own connections, and the network interface that gloo should use."""

import ipaddress
import json
import os
import socket
import struct
import sys
import threading
from contextlib import suppress
from typing import Any

from artasr.errors import InputError

# The system itself gives up on a silent node, after 10 + 4 * 5 seconds. A busy process is never taken for a dead one.
_KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPALIVE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4}
_LONGEST_MESSAGE = 1 << 24
_SIOCGIFADDR = 0x8915


class Link:
    """A TCP connection that carries lines of JSON."""

    def __init__(self, connection: socket.socket) -> None:
        connection.settimeout(None)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            with suppress(AttributeError, OSError):  # each system has only some of them
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self._connection, self._lines, self._sending = connection, connection.makefile("rb"), threading.Lock()
        self.own_address = str(connection.getsockname()[0]).removeprefix("::ffff:")

    def send(self, **message: Any) -> None:
        """A broken connection is for its reader to notice."""
        with self._sending, suppress(OSError):
            self._connection.sendall(json.dumps(message).encode() + b"\n")

    def receive(self) -> dict[str, Any] | None:
        """Return the next message, or None if the other end has closed or does not speak as a rank does."""
        with suppress(ValueError, TypeError):
            return dict(json.loads(self._lines.readline(_LONGEST_MESSAGE)))
        return None

    def close(self) -> None:
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_RDWR)  # which wakes the reader
        self._connection.close()


def listener(is_local: bool) -> socket.socket:
    """Listen on a free port, for this machine alone if `is_local`."""
    if not is_local and socket.has_dualstack_ipv6():
        return socket.create_server(("", 0), family=socket.AF_INET6, dualstack_ipv6=True)
    return socket.create_server(("127.0.0.1" if is_local else "", 0))


def free_port() -> int:
    with listener(True) as probe:
        return probe.getsockname()[1]


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def gloo_interface(address: str) -> str | None:
    """Name the interface that has this address, or return None to leave the choice to gloo.

    gloo would take the address of the host's name. That is often 127.0.1.1, which no other node can reach.
    """
    names = [name for _, name in socket.if_nameindex()]
    if is_loopback(address):
        return next((name for name in names if name in ("lo", "lo0")), None)
    return next((name for name in names if _ipv4_address(name) == address), None)


def check_gloo_interfaces() -> None:
    names = [name for _, name in socket.if_nameindex()]
    for name in filter(None, os.environ.get("GLOO_SOCKET_IFNAME", "").split(",")):
        if name not in names and sys.platform != "win32":  # where an adapter has several names
            raise InputError(
                f"GLOO_SOCKET_IFNAME names {name}, which is no network interface of this node; "
                f"choose from {', '.join(names)}, or unset it"
            )


def _ipv4_address(interface: str) -> str | None:
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            answer = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("256s", interface.encode()))
            return socket.inet_ntoa(answer[20:24])
    return None
