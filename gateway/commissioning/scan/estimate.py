"""What a driver does to find that nobody is there: it is run against no line at all."""

from typing import NamedTuple, TypeVar

from southbound import DeviceError, Driver, LineSettings, Link, NoReply
from southbound.transport.connection import Parser

T = TypeVar("T")


class Silence(NamedTuple):
    seconds: float
    sent: bytes


class _SilentLink(Link):
    def __init__(self, driver: Driver, settings: LineSettings) -> None:
        self.retries = settings.retries
        self.seconds = 0.0
        self.sent = b""
        self._driver = driver
        self._settings = settings

    @property
    def timeout(self) -> float:
        return (self._settings.timeout or self._driver.timeout) + self._settings.latency

    @property
    def _heartbeat(self) -> None:
        return None

    async def stays_silent(self, parse: Parser[T], seconds: float) -> bool:
        self.seconds += seconds
        return True

    async def send(self, request: bytes, *, changes: bool = False, harmless: bool = False) -> None:
        self.seconds += self._settings.wire_time(len(request))
        self.sent += request

    async def receive(
        self, parse: Parser[T], *, reply_size: int = 0, timeout: float | None = None
    ) -> T:
        self.seconds += timeout or self.timeout
        self.seconds += self._settings.wire_time(reply_size)
        raise NoReply("no reply")

    async def listen(self, seconds: float) -> bytes:
        self.seconds += seconds
        return b""


async def against_silence(driver: Driver, settings: LineSettings) -> Silence:
    link = _SilentLink(driver, settings)
    try:
        await driver.connect(link)
        await driver.read(link, driver.blocks[0])
    except DeviceError:
        pass
    except Exception:  # the real line reports the fault; until then any byte may be sent
        link.sent += bytes(range(256))
    return Silence(link.seconds or driver.timeout, link.sent)
