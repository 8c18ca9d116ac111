"""Telnet (RFC 854) as device servers speak it, with its serial option (RFC 2217). No I/O."""

import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

SE, SB, WILL, WONT, DO, DONT, IAC = 240, 250, 251, 252, 253, 254, 255
BINARY, SUPPRESS_GO_AHEAD, COM_PORT = 0, 3, 44
# The commands of COM_PORT. A server answers each with its number plus ANSWER.
BAUD, DATA_BITS, PARITY, STOP_BITS, CONTROL = 1, 2, 3, 4, 5
ANSWER = 100

MAX_SUBNEGOTIATION = 256
MAX_BANNER = 1024

_COMMAND = re.compile(
    rb"\xff(?:[\xfb-\xfe].|\xfa(?:[^\xff]|\xff\xff){0,%d}\xff\xf0|[^\xfa-\xfe])"
    % MAX_SUBNEGOTIATION,
    re.DOTALL,
)
_UNFINISHED = re.compile(
    rb"\xff(?:[\xfb-\xfe]|\xfa(?:[^\xff]|\xff\xff){0,%d}\xff?)?" % MAX_SUBNEGOTIATION
)
# A negotiation of one of the options that device servers usually offer first.
_OFFER = rb"\xff[\xfb-\xfe][\x00\x01\x03\x05\x06\x18\x1f-\x27\x2c]"
_TEXT = rb"[\t\n\r -~]*"
_OPENING = re.compile(rb"(?:%s\n)?%s" % (_TEXT, _OFFER))
_MAY_BECOME_OPENING = re.compile(rb"%s(?:\xff[\xfb-\xfe]?)?" % _TEXT)
_TWO_OFFERS = re.compile(_OFFER * 2)


class TelnetError(Exception):
    """The stream cannot be used."""


class Negotiation(NamedTuple):
    verb: int
    option: int

    def __bytes__(self) -> bytes:
        return bytes((IAC, self.verb, self.option))


class Subnegotiation(NamedTuple):
    data: bytes
    """The option, and then its parameters."""

    def __bytes__(self) -> bytes:
        return bytes((IAC, SB)) + escape(self.data) + bytes((IAC, SE))


def escape(data: bytes) -> bytes:
    return data.replace(b"\xff", b"\xff\xff")


class Decoder:
    def __init__(self) -> None:
        self._rest = b""

    def feed(self, piece: bytes) -> Iterator[bytes | Negotiation | Subnegotiation]:
        """Data and commands, in their order. Raises TelnetError."""
        stream, self._rest = self._rest + piece, b""
        data, position = b"", 0
        while (start := stream.find(IAC, position)) >= 0:
            data += stream[position:start]
            if not (match := _COMMAND.match(stream, start)):
                if not _UNFINISHED.fullmatch(stream, start):
                    raise TelnetError("sends a telnet command without an end")
                self._rest, position = stream[start:], len(stream)
                break
            command, position = match[0], match.end()
            if command[1] == IAC:
                data += b"\xff"
            elif command[1] >= SB:
                if data:
                    yield data
                data = b""
                if command[1] == SB:
                    yield Subnegotiation(command[2:-2].replace(b"\xff\xff", b"\xff"))
                else:
                    yield Negotiation(command[1], command[2])
        if data := data + stream[position:]:
            yield data


class OptionNegotiator:
    """One side's telnet options. It answers only offers that change one, so no negotiation loops.

    An agreement is named by what this side says for it: WILL for its own half, DO for the peer's.
    """

    def __init__(self, welcome: Collection[int]) -> None:
        self.agreed: set[Negotiation] = set()
        self.refused: set[Negotiation] = set()
        self._asked: set[Negotiation] = set()
        self._welcome = welcome

    def ask(self, *offers: Negotiation) -> bytes:
        new = [offer for offer in offers if offer not in self.agreed | self.refused | self._asked]
        self._asked.update(new)
        return b"".join(map(bytes, new))

    def answer(self, heard: Negotiation) -> bytes:
        yes = Negotiation(DO if heard.verb in (WILL, WONT) else WILL, heard.option)
        no = Negotiation(yes.verb + 1, heard.option)
        asked, held = yes in self._asked, yes in self.agreed
        self._asked.discard(yes)
        if heard.verb in (WONT, DONT):
            self.agreed.discard(yes)
            self.refused.add(yes)
            return bytes(no) if held else b""
        if heard.option not in self._welcome:
            return bytes(no)
        self.agreed.add(yes)
        self.refused.discard(yes)
        return b"" if asked or held else bytes(yes)


class TelnetWatch:
    """Tells a peer that negotiates from a raw device whose data holds the same bytes.

    It looks only where no frame is under way: at the opening of the stream, also after a banner,
    and between frames, where it takes two offers in a row.
    """

    def __init__(self, on_met: Callable[[], None]) -> None:
        self._on_met = on_met
        self._met = False
        self._opening: bytes | None = b""
        self._suspect = b""

    def meets_telnet(self, data: bytes, between_frames: bool) -> bool:
        """Whether the peer has spoken telnet, in these bytes or earlier."""
        if self._opening is None and not self._suspect and IAC not in data:
            return self._met
        if not self._met and (self._opens(data) or self._interrupts(data, between_frames)):
            self._met = True
            self._on_met()
        return self._met

    def _opens(self, data: bytes) -> bool:
        if self._opening is None:
            return False
        opening = (self._opening + data)[:MAX_BANNER]
        undecided = len(opening) < MAX_BANNER and _MAY_BECOME_OPENING.fullmatch(opening)
        self._opening = opening if undecided else None
        return bool(_OPENING.match(opening))

    def _interrupts(self, data: bytes, between_frames: bool) -> bool:
        if not (self._suspect or (between_frames and data.startswith(b"\xff"))):
            return False
        suspect = self._suspect + data
        self._suspect = suspect if len(suspect) < 6 else b""
        return bool(_TWO_OFFERS.match(suspect))
