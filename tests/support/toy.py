"""A small protocol for testing everything that is not a real driver.

Frames are lines: `5 get live` is answered by `5 live 21.5 0`, `5 set settings 20.0 30.0` by `5 ok`.
"""

import zlib
from pathlib import Path

from southbound import (
    Action,
    Argument,
    Block,
    Busy,
    Command,
    Driver,
    InvalidValue,
    Measurement,
    Pace,
    Reading,
    Refused,
    Setpoint,
    Simulator,
)

LIVE = Block(
    "live",
    Pace.LIVE,
    (
        Measurement("temperature", float, "Temperature", unit="°C", min=-50, max=150),
        Measurement("overheat", bool, "Overheated", fault=800),
    ),
)
SETTINGS = Block(
    "settings",
    Pace.SETTINGS,
    (
        Setpoint("limit.low", float, "Low limit", unit="°C", min=0, max=90, step=0.1),
        Setpoint("limit.high", float, "High limit", unit="°C", min=0, max=90, step=0.1),
    ),
)
FAN = Block("fan", Pace.SETTINGS, (Setpoint("fan", int, "Fan", labels={0: "off", 1: "on"}),))
IDENTITY = Block("identity", Pace.IDENTITY, (Measurement("serial_number", str, "Serial"),))
LAMP = Block("lamp", Pace.NEVER, (Setpoint("lamp", bool, "Lamp; cannot be read back"),))
BELL = Block("bell", Pace.NEVER, (Command("command.ring", bool, "Ring the bell"),))
ERASE = Block("erase", Pace.NEVER, (Command("command.erase", bool, "Erase", service=True),))
BLOCKS = (LIVE, SETTINGS, FAN, IDENTITY, LAMP, BELL, ERASE)
PARSE = {float: float, int: int, str: str, bool: lambda word: word == "True"}


def frame(*words):
    body = " ".join(map(str, words)).encode()
    return b"\n%s %08x\n" % (body, zlib.crc32(body))


def frames(received):
    for line in received.split(b"\n")[:-1]:
        body, _, crc = line.rpartition(b" ")
        if body and crc == b"%08x" % zlib.crc32(body):
            yield body.decode().split()


def values_of(block, words):
    return {p.name: PARSE[p.type](word) for p, word in zip(block.points, words, strict=True)}


class ToyDriver(Driver):
    name = "toy"
    title = "Toy thermostat"
    addresses = range(1, 100)
    example_address = 1
    mapping_file = Path(__file__).with_name("toy.csv")
    timeout = 0.5
    blocks = BLOCKS

    @property
    def actions(self):
        count = Argument("count", int, "How many", min=1, max=1000, default=3)
        return [
            Action(
                "sample",
                "Read the live values several times",
                self.sample,
                arguments=(count,),
                returns=LIVE.points,
                many=True,
                read_only=True,
            )
        ]

    def reply(self, name):
        def parse(received):
            for address, word, *rest in frames(received):
                if address == str(self.address):
                    if word in ("no", "busy"):
                        raise {"no": Refused, "busy": Busy}[word](f"the toy says {word}")
                    if word == name:
                        return rest
            return None

        return parse

    async def read(self, link, block):
        request = frame(self.address, "get", block.name)
        words = await link.exchange(request, self.reply(block.name), reply_size=40)
        return Reading(values_of(block, words))

    def check(self, block, current, changes):
        after = {**current.values, **changes}
        if block is SETTINGS and after["limit.low"] > after["limit.high"]:
            raise InvalidValue("limit.low may not exceed limit.high")

    async def write(self, link, block, current, changes):
        after = {**current.values, **changes}
        request = frame(self.address, "set", block.name, *(after[p.name] for p in block.points))
        await link.command(request, self.reply("ok"), reply_size=20)

    async def sample(self, link, count):
        return [(await self.read(link, LIVE)).values for _ in range(count)]

    def simulator(self):
        return ToySimulator(self.address)


class ToySimulator(Simulator):
    """`on_set` is how it treats a write: ok, no, busy, ignore, lose_reply or lose_request."""

    def __init__(self, address):
        super().__init__()
        self.address = str(address)
        self.state = {"temperature": 21.5, "overheat": False, "limit.low": 20.0}
        self.state |= {"limit.high": 30.0, "fan": 0, "serial_number": f"T{address}", "lamp": False}
        self.requests = []
        self.on_set = "ok"
        self.silent = False
        self.buffer = b""

    @property
    def writes(self):
        return [request for request in self.requests if request[0] == "set"]

    def receive(self, data, now):
        whole, _, rest = (self.buffer + data).rpartition(b"\n")
        self.buffer = rest[-200:]
        mine = [words[1:] for words in frames(whole + b"\n") if words[0] == self.address]
        self.requests += mine
        return b"" if self.silent else b"".join(self.answer(*words) for words in mine)

    def answer(self, verb, name, *words):
        block = next(block for block in BLOCKS if block.name == name)
        if verb == "get":
            return frame(self.address, name, *(self.state[p.name] for p in block.points))
        if self.on_set in ("ok", "lose_reply"):
            values = values_of(block, words)
            self.applied.extend(item for item in values.items() if item not in self.state.items())
            self.state |= {name: value for name, value in values.items() if name in self.state}
        if self.on_set.startswith("lose"):
            return b""
        return frame(self.address, "ok" if self.on_set == "ignore" else self.on_set)

    def held(self):
        return dict(self.state)

    def set(self, name, value):
        self.state[name] = value
