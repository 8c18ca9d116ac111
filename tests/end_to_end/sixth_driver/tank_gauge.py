"""A tank gauge. `?5 level 0` is answered by `!5 level 734` for 73.4 %, and `?5 limit= 800` by
`!5 limit= 800`. Each frame ends in `*`, a CRC-32 in hex and a line end."""

import re
import zlib

from southbound import Block, Command, Driver, Measurement, Pace, Reading, Setpoint, Simulator

LEVEL = Measurement("level", float, "Fill level", unit="%", min=0, max=100, step=0.1)
LIMIT = Setpoint("limit", float, "Level at which filling stops", unit="%", min=0, max=95, step=0.1)
FLUSH = Command("flush", bool, "Flush the probe")


def frame(start, address, word, number):
    body = f"{start}{address} {word} {number}".encode()
    return b"%s*%08X\n" % (body, zlib.crc32(body))


def frames(start, address, received):
    """The word and the number of each intact frame."""
    for found in re.finditer(rb"[?!]\d ([a-z=]+) (\d{1,4})\*\w{8}\n", received):
        word, number = found[1].decode(), int(found[2])
        if found[0] == frame(start, address, word, number):
            yield word, number


class GaugeDriver(Driver):
    name = "gauge"
    title = "Tank gauge"
    addresses = range(1, 10)
    example_address = 5
    blocks = (
        Block("level", Pace.LIVE, (LEVEL,), request_size=20, reply_size=23),
        Block("limit", Pace.SETTINGS, (LIMIT,), request_size=20, reply_size=23),
        Block("flush", Pace.NEVER, (FLUSH,)),
    )

    async def read(self, link, block):
        request = frame("?", self.address, block.name, 0)
        tenths = await link.exchange(request, self.parser(block.name), reply_size=23)
        return Reading({block.name: tenths / 10})

    async def write(self, link, block, current, changes):
        word, number = ("limit=", round(changes["limit"] * 10)) if "limit" in changes else ("go", 1)
        await link.command(frame("?", self.address, word, number), self.parser(word), reply_size=23)

    def parser(self, word):
        return lambda received: dict(frames("!", self.address, received)).get(word)

    def simulator(self):
        return GaugeSimulator(self.address)


class GaugeSimulator(Simulator):
    def __init__(self, address):
        super().__init__()
        self.address, self.unfinished = address, b""
        self.values = {"level": 73.4, "limit": 90.0}

    def receive(self, data, now):
        whole, end, rest = (self.unfinished + data).rpartition(b"\n")
        self.unfinished = rest[-23:]
        return b"".join(self.answer(*each) for each in frames("?", self.address, whole + end))

    def answer(self, word, number):
        if word == "go":
            self.applied.append(("flush", True))
        elif word == "limit=":
            self.set("limit", number / 10)
            self.applied.append(("limit", number / 10))
        elif word in self.values:
            number = round(self.values[word] * 10)
        else:
            return b""
        return frame("!", self.address, word, number)

    def held(self):
        return self.values

    def set(self, name, value):
        self.values[name] = value
