"""The telnet side of a simulated device server. No I/O."""

from southbound.transport import telnet
from southbound.transport.telnet import DO, WILL, Negotiation, Subnegotiation


class TelnetServer:
    """With `rfc2217`, it confirms every serial setting."""

    def __init__(self, rfc2217: bool) -> None:
        self._offers = [Negotiation(WILL, telnet.BINARY), Negotiation(DO, telnet.BINARY)]
        self._offers += [Negotiation(DO, telnet.COM_PORT)] if rfc2217 else []
        self._options = telnet.OptionNegotiator([offer.option for offer in self._offers])
        self._decoder = telnet.Decoder()

    def begin(self) -> bytes:
        return self._options.ask(*self._offers)

    def feed(self, piece: bytes) -> tuple[bytes, bytes]:
        """The line's data, and what to send back. Raises TelnetError."""
        data = answer = b""
        for event in self._decoder.feed(piece):
            if isinstance(event, bytes):
                data += event
            elif isinstance(event, Negotiation):
                answer += self._options.answer(event)
            elif len(event.data) > 2 and Negotiation(DO, event.data[0]) in self._options.agreed:
                option, command, *value = event.data
                if command <= telnet.CONTROL:
                    answer += bytes(
                        Subnegotiation(bytes((option, command + telnet.ANSWER, *value)))
                    )
        return data, answer
