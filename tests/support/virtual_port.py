"""Simulators behind a serial port, in virtual time, with the port's baud rate and parity."""

import asyncio
from unittest.mock import patch

from gateway.commissioning.scan.planning import Search
from gateway.commissioning.scan.scanner import Scan
from southbound import load_driver
from southbound.transport.serial_port import SerialPort
from tests.fuzz import virtual

PORT = "/dev/virtual"


def unit(driver, address=None, **variant):
    kind = load_driver(driver)
    return kind(address, kind.example_options).simulator(**variant)


class Notes(list):
    note = list.append

    def progress(self, task, done, total):
        assert 0 <= done <= total * 1.001


class Wire(virtual.Peer):
    """`sent` has the time, the port's settings and the bytes of each request."""

    def __init__(self, *units, at=(9600, "none"), plugged_in=0, delay=0, spoil=lambda data: data):
        self.units, self.at, self.plugged_in, self.delay = units, at, plugged_in, delay
        self.spoil = spoil
        self.sent = []
        self.elapsed = self._settings = self._connection = self._start = None

    @property
    def now(self):
        return asyncio.get_running_loop().time() - self._start

    def answer(self, request):
        self.sent.append((self.now, self._settings, request))
        if self._hears():
            reply = self.spoil(b"".join(each.receive(request, self.now) for each in self.units))
            asyncio.get_running_loop().call_later(self.delay, self._say, reply)
        return []

    def unasked(self):
        said = [each.tick(self.now) for each in self.units]
        return said if self._hears() else []

    def _hears(self):
        return self._settings == self.at and self.now >= self.plugged_in

    def _say(self, reply):
        if reply and self._hears() and not self._connection.lost:
            self._connection.data_received(reply)

    def scan(self, **search):
        self.scanner, self.notes = Scan(Search(PORT, **search)), Notes()

        async def open_port(port, connection):
            self._settings = port._settings.baud, port._settings.parity
            self._connection = connection
            return await self.open(connection)

        async def timed():
            self._start = asyncio.get_running_loop().time()
            await self.scanner.run(self.notes)
            self.elapsed = self.now

        with patch.object(SerialPort, "open", open_port):
            virtual.run(timed(), self)
        return [(found.driver.name, found.driver.address) for found in self.scanner.found]
