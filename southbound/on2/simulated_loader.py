"""The boot loader of the simulated station: an XMODEM-CRC receiver."""

import math

from southbound.on2 import firmware
from southbound.on2.firmware import ACK, BLOCK_SIZE, CAN, EOT, NAK, PROMPT, PROMPT_PERIOD, SOH

PACKET_SIZE = BLOCK_SIZE + 5
PROMPTS = 20
MAX_PAUSE_IN_PACKET = 1.0
MAX_PAUSE_IN_UPLOAD = 15.0


class SimulatedLoader:
    def __init__(self, erased: bool = False) -> None:
        self.erased = erased
        """The old firmware is gone, so only a whole upload ends the loader."""
        self.finished = False
        self.image = bytearray()
        self._buffer = b""
        self._prompts = 0
        self._heard_at = -math.inf
        self._prompt_at = -math.inf

    def tick(self, now: float) -> bytes:
        if now < self._prompt_at:
            return b""
        self.image.clear()
        self._prompt_at = now + PROMPT_PERIOD
        self._prompts += 1
        self.finished = self._prompts > PROMPTS and not self.erased
        return b"" if self.finished else PROMPT

    def receive(self, data: bytes, now: float) -> bytes:
        buffer = self._buffer + data if now - self._heard_at < MAX_PAUSE_IN_PACKET else data
        answers = b""
        while buffer and not self.finished:
            size = PACKET_SIZE if buffer.startswith(SOH) else 1
            if len(buffer) < size:
                break
            answers += self._answer(buffer[:size], now)
            buffer = buffer[size:]
        self._buffer, self._heard_at = buffer, now
        return answers

    def _answer(self, packet: bytes, now: float) -> bytes:
        if packet == EOT and self.image:
            self.finished = True
            return ACK + EOT
        if packet == CAN:
            self.image.clear()
            self._prompt_at = now
        if not packet.startswith(SOH):
            return b""
        data, taken = packet[3:-2], len(self.image) // BLOCK_SIZE
        if packet == firmware.packet(taken + 1, data) and len(self.image) < firmware.MAX_IMAGE:
            self.image += data
            self.erased = True
        elif not taken or packet != firmware.packet(taken, data):
            return NAK
        self._prompt_at = now + MAX_PAUSE_IN_UPLOAD
        return ACK
