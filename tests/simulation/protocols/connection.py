"""What the protocols have in common: requests that wait for their answers."""

import asyncio
import itertools

_numbers = itertools.count(1)


class Connection(asyncio.Protocol):
    """A protocol adds `frame`, `next_answer`, `change` and `told`."""

    name = ""
    port = 0
    oracle = habit = None

    def __init__(self):
        self.number = next(_numbers)
        self.open = True
        self.received = b""
        self._keys = itertools.count(1)
        self._waiting = {}

    async def greet(self, ask):
        """Whatever comes before the first request. False if that failed."""
        return True

    def patience(self, record, device):
        """For how long the gateway may try a change again by itself."""
        return 0

    def send(self, message, on_answer):
        """`on_answer` gets None if the connection ends first."""
        key = next(self._keys) % 65536
        self._waiting[key] = on_answer
        self._transport.write(self.frame(key, message))

    def close(self):
        self.open = False
        self._transport.close()

    def connection_made(self, transport):
        self._transport = transport

    def data_received(self, data):
        self.received += data
        while self.received and (found := self.next_answer()):
            key, answer = found
            self._waiting.pop(key or next(iter(self._waiting)))(answer)

    def connection_lost(self, error):
        self.open = False
        while self._waiting:
            self._waiting.popitem()[1](None)

    def take(self, size):
        """The next `size` bytes, once they are all there."""
        if len(self.received) < size:
            return None
        taken, self.received = self.received[:size], self.received[size:]
        return taken
