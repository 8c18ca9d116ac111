"""What a client must settle with a telnet server before data can pass. No I/O."""

from typing import NamedTuple

from southbound.settings import LineSettings
from southbound.transport import telnet
from southbound.transport.telnet import DO, WILL, Negotiation, Subnegotiation, TelnetError

_BINARY = Negotiation(WILL, telnet.BINARY), Negotiation(DO, telnet.BINARY)
_COM_PORT = Negotiation(WILL, telnet.COM_PORT)
_PARITIES = {"none": 1, "odd": 2, "even": 3}
_NO_FLOW_CONTROL, _DTR_ON, _DTR_OFF, _RTS_ON, _RTS_OFF = 1, 8, 9, 11, 12
_NOT_TELNET = "does not speak telnet; if it is in raw mode, write the port with tcp://"
_NOT_BINARY = "does not agree to binary telnet; set it to raw TCP, and write the port with tcp://"
_NOT_RFC2217 = "does not offer RFC 2217; turn that on, or write the port with telnet://"


class _SerialSetting(NamedTuple):
    text: str
    command: int
    value: int
    size: int = 1
    answers: range = range(2**32)
    """CONTROL sets several things, and only the value tells which one an answer is about."""
    needs_answer: bool = True

    def __bytes__(self) -> bytes:
        head = bytes((telnet.COM_PORT, self.command))
        return bytes(Subnegotiation(head + self.value.to_bytes(self.size)))


def _serial_settings(settings: LineSettings) -> list[_SerialSetting]:
    wanted = [
        _SerialSetting(f"`baud: {settings.baud}`", telnet.BAUD, settings.baud, size=4),
        _SerialSetting("8 data bits", telnet.DATA_BITS, 8),
        _SerialSetting(f"`parity: {settings.parity}`", telnet.PARITY, _PARITIES[settings.parity]),
        _SerialSetting(f"`stop_bits: {settings.stop_bits}`", telnet.STOP_BITS, settings.stop_bits),
        # XON/XOFF would eat bytes. Many servers leave this one unanswered.
        _SerialSetting("flow control off", telnet.CONTROL, _NO_FLOW_CONTROL, 1, range(1, 4), False),
    ]
    signals = ("dtr", settings.dtr, _DTR_ON, _DTR_OFF), ("rts", settings.rts, _RTS_ON, _RTS_OFF)
    for key, level, on, off in signals:
        if level is not None:
            text = f"`{key}: {'on' if level else 'off'}`"
            wanted.append(
                _SerialSetting(text, telnet.CONTROL, on if level else off, 1, range(on, off + 1))
            )
    return wanted


class TelnetClient:
    """With `serial`, it also sets up the server's port. Error texts follow "the device server"."""

    def __init__(self, serial: LineSettings | None) -> None:
        self.ready = False
        self.heard_telnet = False
        self._needed = [*_BINARY, _COM_PORT] if serial else [*_BINARY]
        self._options = telnet.OptionNegotiator(
            [telnet.SUPPRESS_GO_AHEAD, *(n.option for n in self._needed)]
        )
        self._decoder = telnet.Decoder()
        self._settings = _serial_settings(serial) if serial else []
        self._unconfirmed = [setting for setting in self._settings if setting.needs_answer]
        self._settings_sent = False
        self._own_opening = b""

    def begin(self) -> bytes:
        """The opening offers, for a silent server only: a raw one passes them on to the devices."""
        if self.heard_telnet:
            return b""
        self._own_opening = self._options.ask(Negotiation(DO, telnet.SUPPRESS_GO_AHEAD), *_BINARY)
        return self._own_opening

    def feed(self, piece: bytes) -> tuple[bytes, bytes]:
        """The line's data, and what to send back. Raises TelnetError."""
        if self._own_opening and piece:  # a raw server with an echoing adapter would agree to all
            echoed = piece[: len(self._own_opening)]
            is_echo = self._own_opening.startswith(echoed)
            self._own_opening = self._own_opening[len(echoed) :] if is_echo else b""
            if is_echo and not self._own_opening:
                raise TelnetError(_NOT_TELNET)
        data = answer = b""
        for event in self._decoder.feed(piece):
            if isinstance(event, bytes):
                data += event if self.ready else b""
                continue
            if isinstance(event, Negotiation):
                answer += self._negotiate(event)
            else:
                self._confirm(event.data)
            agreed = self._options.agreed.issuperset(self._needed)
            self.ready = agreed and not self._unconfirmed
        return data, answer

    @property
    def lacking(self) -> str:
        """Why it is not ready."""
        if not self.heard_telnet:
            return _NOT_TELNET
        if not self._options.agreed.issuperset(_BINARY):
            return _NOT_BINARY
        if not self._settings_sent:
            return _NOT_RFC2217
        return f"does not confirm {', '.join(setting.text for setting in self._unconfirmed)}"

    def _negotiate(self, heard: Negotiation) -> bytes:
        self.heard_telnet = True
        answer = self._options.answer(heard)
        if not self._own_opening:
            answer += self._options.ask(*self._needed)
        for need in self._needed:
            if need in self._options.refused:
                raise TelnetError(_NOT_RFC2217 if need == _COM_PORT else _NOT_BINARY)
        if _COM_PORT in self._options.agreed and not self._settings_sent:
            self._settings_sent = True
            answer += b"".join(map(bytes, self._settings))
        return answer

    def _confirm(self, data: bytes) -> None:
        if not self._settings_sent or len(data) < 3 or data[0] != telnet.COM_PORT:
            return
        command, value = data[1] - telnet.ANSWER, int.from_bytes(data[2:6])
        for setting in self._settings:
            if setting.command == command and value in setting.answers:
                if value != setting.value:
                    kept = f": it has {value}" if command == telnet.BAUD else ""
                    raise TelnetError(f"does not take {setting.text}{kept}")
                if setting in self._unconfirmed:
                    self._unconfirmed.remove(setting)
