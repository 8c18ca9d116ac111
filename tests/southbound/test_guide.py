"""The driver in docs/drivers.md passes the conformance suite, and careless variants of it fail."""

import contextlib
import re
from pathlib import Path

import pytest

from southbound import NoReply, OutcomeUnknown

GUIDE = (Path(__file__).parents[2] / "docs/drivers.md").read_text()
DRIVER, SUITE, _ = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)
guide = {"__name__": __name__}
exec(DRIVER + SUITE, guide)
TestGauge = guide["TestGauge"]


async def calling_it_harmless(link, request, parse):
    await link.exchange(request(1), parse, reply_size=23, harmless=True)


async def looping(link, request, parse):
    for _ in range(3):
        with contextlib.suppress(NoReply):
            await link.exchange(request(1), parse, reply_size=23)
            return


async def looping_with_new_bytes(link, request, parse):
    for number in range(2):
        with contextlib.suppress(OutcomeUnknown):
            await link.command(request(number), parse, reply_size=23)
            return


@pytest.mark.parametrize(
    ("fire", "complaint"),
    [
        (calling_it_harmless, "flush ran 3 times"),
        (looping, "flush was tried again"),
        (looping_with_new_bytes, "flush was tried again"),
    ],
)
def test_a_driver_that_repeats_a_command_fails(monkeypatch, fire, complaint):
    async def write(driver, link, *_):
        await fire(link, lambda number: guide["frame"]("?", 5, "go", number), driver.parser("go"))

    monkeypatch.setattr(guide["GaugeDriver"], "write", write)
    with pytest.raises(AssertionError, match=complaint):
        TestGauge().test_commands_run_once_when_their_replies_are_lost()


def test_a_simulator_that_keeps_no_record_is_pointed_out(monkeypatch):
    def answer(unit, word, number):
        return guide["frame"]("!", 5, word, number)

    monkeypatch.setattr(guide["GaugeSimulator"], "answer", answer)
    with pytest.warns(UserWarning, match="flush is untested"):
        TestGauge().test_commands_run_once_when_their_replies_are_lost()
