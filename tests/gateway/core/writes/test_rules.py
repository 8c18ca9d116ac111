"""The parts of the write path that need no device: order, budget and turns."""

import asyncio
import math

import pytest

from gateway.config.sections.values import Rate
from gateway.core.writes.arrival import Arrival
from gateway.core.writes.budget import WriteBudget
from gateway.core.writes.order import Order
from gateway.core.writes.queue import WriteQueue
from southbound import Abandoned, Busy
from southbound.deadline import Deadline
from tests.support.bench import now, timeless

FIRST = Arrival(5, 10, 20, "a", 3)


@timeless
async def test_arrivals_are_numbered_and_timed():
    first, second = Arrival.now(), Arrival.now(7.0, "a", 2)
    assert first[1:] == (now(), now(), "", 0)
    assert second == (first.number + 1, 7.0, now(), "a", 2)


@pytest.mark.parametrize(
    ("arrival", "newer", "objection"),
    [
        (Arrival(4, 30, 30, "a", 3), False, Abandoned),
        (FIRST, True, None),
        (Arrival(6, 10, 20, "a", 3), True, None),
        (Arrival(6, 10, 20, "a", 4), True, None),
        (Arrival(6, 10, 20, "a", 2), None, Busy),
        (Arrival(6, 19, 20, "b", 3), None, Busy),
        (Arrival(6, 20, 20, "b", 3), True, None),
    ],
)
def test_only_what_is_known_to_be_newer_may_change_a_point(arrival, newer, objection):
    assert arrival.is_newer_than(FIRST) is newer
    order = Order()
    order.let_through(FIRST, {"fan": 1})
    error = order.objection(arrival, {"lamp": 1, "fan": 2})
    assert (error and type(error)) is objection
    assert not error or "fan" in str(error)
    assert order.objection(arrival, {"lamp": 1, "fan": 1}) is None


def test_an_older_write_of_the_same_value_does_not_lower_the_mark():
    order = Order()
    for number, value in [(1, 0), (5, 0), (5, 1), (2, 1)]:
        order.let_through(FIRST._replace(number=number), {"fan": value})
    assert order.objection(FIRST._replace(number=3), {"fan": 0})


def spent(count):
    budget = WriteBudget(Rate(4, 64), 100)
    budget.spend(count, ["fan"], 100)
    return budget


@pytest.mark.parametrize(("count", "back_at"), [(4, 116), (5, 132), (7, 164)])
def test_a_budget_refills_at_its_rate(count, back_at):
    budget = spent(count)
    assert [budget.allows(["fan"], at) for at in (100, back_at - 1, back_at)] == [0, 0, 1]


def test_a_debt_is_at_most_one_period_s_and_a_quiet_point_always_passes():
    budget = spent(99)
    assert [budget.allows(names, 100) for names in (["lamp"], ["lamp", "fan"], [])] == [1, 0, 1]
    assert [budget.allows(["fan"], at) for at in (164, 165)] == [False, True]
    budget.spend(0, ["fan"], 165)
    assert [budget.allows(["fan"], at) for at in (179, 180)] == [False, True]


def test_an_idle_budget_saves_up_no_more_than_one_period_s():
    budget = spent(0)
    budget.spend(3, ["fan"], 9000)
    assert budget.allows(["fan"], 9000)
    budget.spend(1, ["fan"], 9000)
    assert not budget.allows(["fan"], 9000)


@pytest.mark.parametrize(
    ("rate", "back_at"), [(Rate(5, 80), 148), (Rate(3, 48), 180), (Rate(1, 16), 148)]
)
def test_what_was_spent_stays_spent_under_a_new_rate(rate, back_at):
    budget = spent(7)
    budget.change_rate(rate, 116)
    budget.spend(0, ["fan"], back_at - 1)
    assert [budget.allows(["fan"], at) for at in (back_at - 1, back_at)] == [False, True]


@timeless
async def test_turns_come_in_order_and_only_so_many_wait(monkeypatch):
    monkeypatch.setattr("gateway.core.writes.queue.MAX_WAITING", 2)
    queue, began = WriteQueue(), now()

    async def work(patience=9, **options):
        try:
            async with queue.take(Deadline(now() + patience, math.inf), **options):
                await asyncio.sleep(1)
        except Busy as busy:
            return str(busy).split()[-1], now() - began
        return now() - began

    for _ in range(2):
        began = now()
        works = work(), work(counted=False), work(0.5), work(), work(), work(counted=False)
        tasks = [queue.start(each) for each in works]
        await queue.settled()
        assert [task.result() for task in tasks] == [1, 2, ("sent", 0.5), 3, ("full", 0), 4]


@timeless
async def test_who_was_excused_for_a_while_gives_up_that_much_later():
    queue, began = WriteQueue(), now()

    async def wait():
        with pytest.raises(Busy):
            async with queue.take(Deadline(began + 5, math.inf)):
                pass

    async with queue.take(Deadline(began + 1, math.inf)):
        waiting = queue.start(wait())
        with queue.deadlines_paused():
            await asyncio.sleep(2)
        await waiting
    assert now() - began == 7
