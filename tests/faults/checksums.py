"""Finds the damage that an 8-bit checksum cannot see, without the drivers' own code."""

import re

from fastcrc import crc8

ART01_SIZE = 14
ART01_CODES = {code | reply for code in b"RTSM" for reply in (0, 0x80)}


def art01_frames(stream, address):
    for start in range(len(stream) - ART01_SIZE + 1):
        frame = stream[start : start + ART01_SIZE]
        addressed = frame[:2] == bytes((0, address)) and frame[2] in ART01_CODES
        if addressed and sum(frame[:-1]) & 0xFF == frame[-1]:
            yield frame


def on2_frames(stream, address):
    for found in re.finditer(rb"([$#]%s[^$#\r\n]*)([0-9A-F]{2})\r\n" % address.encode(), stream):
        if crc8.nrsc_5(found[1]) == int(found[2], 16):
            yield found[0]


WEAKLY_CHECKED = {"art01": art01_frames, "on2": on2_frames}


def forgeries(driver, stream, genuine):
    """The frames in `stream` that pass this device's checksum, yet that nobody sent."""
    find = WEAKLY_CHECKED.get(driver.name)
    frames = find(stream, driver.address) if find else ()
    return [frame for frame in frames if not any(frame in sent for sent in genuine)]
