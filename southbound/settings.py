"""Where a line is, and how it is set."""

from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network
from typing import Literal, cast, get_args
from urllib.parse import urlsplit

Parity = Literal["none", "even", "odd"]
Rs485 = Literal["off", "rts_high", "rts_low"]
NetworkScheme = Literal["tcp", "telnet", "rfc2217", "listen"]

PORT_FORMS = "a serial port, or host:port after tcp://, telnet://, rfc2217:// or listen://"
MAX_PACKET = 128
"""The longest `hello` or `heartbeat`."""


@dataclass(frozen=True)
class LineSettings:
    baud: int = 9600
    parity: Parity = "none"
    stop_bits: int = 1
    timeout: float | None = None
    """Seconds until a reply starts. None leaves it to each driver."""
    retries: int = 2
    echo: bool = False
    """The adapter returns what is sent, as some RS-485 adapters do."""
    rs485: Rs485 = "off"
    """The level of RTS while sending, for UARTs that must switch a transceiver."""
    reopen_after: float = 15.0
    """Seconds of failed exchanges after which an open port is taken to have stalled."""
    rest_after_silence: bool = True
    """Let a late reply pass before the next request. A scan, which meets little else, does not."""
    hello: bytes = b""
    """What the modem of a `listen://` line sends first. Lines with one each can share the port."""
    heartbeat: bytes = b""
    """What that modem sends between frames, to keep its connection."""
    allow: tuple[IPv4Network | IPv6Network, ...] | None = None
    """From where it may dial in. None is anywhere."""
    tcp_timeout: float = 5.0
    """Seconds that the network may take to connect, or to deliver what is sent."""
    dtr: bool | None = None
    rts: bool | None = None
    """The levels to hold these signals at. None leaves them as opening the port sets them."""
    latency: float = 0.0
    """The longest round trip through the network. It lengthens every wait; see `LineTiming`."""

    @property
    def of_port(self) -> tuple[object, ...]:
        """The settings that take effect only when the port is opened."""
        serial = self.baud, self.parity, self.stop_bits, self.rs485, self.dtr, self.rts
        return *serial, self.hello, self.heartbeat, self.allow, self.tcp_timeout, self.latency

    def wire_time(self, size: int) -> float:
        return size * (9 + (self.parity != "none") + self.stop_bits) / self.baud


@dataclass(frozen=True)
class Endpoint:
    scheme: Literal["serial"] | NetworkScheme
    host: str
    """For a serial port, its path or name."""
    port: int = 0

    @classmethod
    def parse(cls, text: str) -> "Endpoint":
        """Raises ValueError unless it is one of PORT_FORMS."""
        if "://" not in text:
            if not text or "\0" in text:
                raise ValueError("a port needs a path or a name")
            return cls("serial", text)
        url = urlsplit(text)
        if url.scheme not in get_args(NetworkScheme):
            raise ValueError(f"{text!r}: use {PORT_FORMS}")
        if not url.hostname or not url.port or url.path.strip("/") or url.query:
            raise ValueError(f"{text!r}: write it as {url.scheme}://host:port")
        return cls(cast(NetworkScheme, url.scheme), url.hostname, url.port)

    @property
    def sets_baud(self) -> bool:
        """Whether the gateway sets baud rate and parity, rather than a device server or a modem."""
        return self.scheme in ("serial", "rfc2217")


def can_share(hello: bytes, other: bytes) -> bool:
    """Whether callers with these two hellos can be told apart."""
    return not (hello.startswith(other) or other.startswith(hello))
