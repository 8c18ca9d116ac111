"""What a fuzz target is, and the shape that most inputs share."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

# Unlike a length in front of each piece, a separator survives insertions and deletions.
SEPARATOR = b"\xfe~\xfd"


class Target(NamedTuple):
    check: Callable[[bytes], object]
    """Whatever it raises is a finding."""
    seeds: Callable[[], Iterable[bytes]]


def pack(choices, pieces):
    return bytes(choices) + SEPARATOR.join(pieces)


def unpack(data, count):
    """Any bytes as `count` numbers that choose a scenario, and the pieces that follow."""
    return data[:count].ljust(count, b"\0"), data[count:].split(SEPARATOR)


def pick(options, number):
    return options[number % len(options)]
