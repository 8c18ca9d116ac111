"""The suite passes a sound driver and catches unsound ones."""

import pytest

from southbound.conformance import Conformance
from tests.support import toy


class TestToy(Conformance):
    driver_class = toy.ToyDriver

    def companions(self, point, value):
        return {"limit.low": value, "limit.high": value} if point.name.startswith("limit") else {}


def test_a_driver_that_ignores_its_checksum_fails(monkeypatch):
    def unchecked(received):
        return [line.decode("latin-1").split()[:-1] for line in received.split(b"\n")[1:-1]]

    monkeypatch.setattr(toy, "frames", lambda data: [w for w in unchecked(data) if len(w) > 1])
    with pytest.raises(AssertionError, match="took"):
        TestToy().test_a_corrupted_frame_never_yields_a_value()


def test_a_driver_that_hoards_noise_fails():
    class Hoarder(toy.ToyDriver):
        heard = b""

        def overhear(self, data):
            self.heard += data
            return ()

    class Suite(Conformance):
        driver_class = Hoarder

    with pytest.raises(AssertionError):
        Suite().test_buffers_stay_bounded_on_endless_noise()
