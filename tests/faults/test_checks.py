"""Every check can fail: each test plants a fault, and sees it caught."""

import math
import sqlite3
from time import monotonic
from types import SimpleNamespace

import pytest

from southbound import load_driver
from southbound.navigator.frames import Frame
from tests.faults import flatness, kills, recovery, sharing
from tests.faults.campaign import judge_bystanders, judge_log
from tests.faults.layout import SHORT, Layout
from tests.faults.oracle import Oracle, Told
from tests.faults.process import BUG
from tests.faults.sharing import Hold
from tests.faults.unit import Unit

SETPOINT, STOP = "water.setpoint", "command.stop"


@pytest.fixture
def oracle():
    return Oracle(period=1)


@pytest.fixture
def pool():
    driver = load_driver("navigator").example()
    return Unit("pool", driver, driver.simulator(change_delay="0"), [SETPOINT, STOP, "mode"])


def send(pool, name, data=b""):
    pool.receive(Frame("M", 2, 1, name, data).encode(b"1A2B3C4D"), monotonic())


def rules(oracle, *units):
    oracle.review(units)
    return [violation.rule for violation in oracle.violations]


def test_a_value_that_was_never_held(oracle, pool):
    oracle.served(pool, SETPOINT, 28.0, monotonic(), "test")
    assert not rules(oracle)
    oracle.served(pool, SETPOINT, 28.1, monotonic(), "test")
    assert rules(oracle) == ["never held"]


@pytest.mark.parametrize(("later", "found"), [(8, []), (11.1, ["stale"])])
def test_a_value_beyond_its_stated_age(oracle, pool, later, found):
    pool.set(SETPOINT, 30.0)
    oracle.served(pool, SETPOINT, 28.0, pool.last_held(SETPOINT, 28.0) + later, "test")
    assert rules(oracle) == found


@pytest.mark.parametrize(("ago", "found"), [(1, []), (60, ["never held"])])
def test_only_recent_damage_that_passed_the_checksum_is_counted_apart(oracle, pool, ago, found):
    now = monotonic()
    pool.unseen_damage.append(now - ago)
    oracle.served(pool, SETPOINT, 99.0, now, "test")
    assert (rules(oracle), oracle.apart.total()) == (found, not found)


@pytest.mark.parametrize(
    ("point", "value", "frames", "told", "found"),
    [
        (SETPOINT, 30.0, [("TEMP", b"30010")], Told.DONE, []),
        (SETPOINT, 28.0, [], Told.DONE, []),
        (SETPOINT, 30.0, [], Told.DONE, ["done, but not applied"]),
        (SETPOINT, 30.0, [("TEMP", b"30010")], Told.REFUSED, ["refused, but applied"]),
        (SETPOINT, 30.0, [("TEMP", b"30010")], Told.UNKNOWN, []),
        (SETPOINT, 30.0, [("TEMP", b"31010")], Told.UNKNOWN, ["not asked for"]),
        (SETPOINT, 30.0, [("TEMP", b"30020")], Told.DONE, ["not asked for"]),
        (STOP, True, [("STOP",)], Told.DONE, []),
        (STOP, True, [], Told.DONE, ["done, but not applied"]),
        (STOP, True, [("STOP",)], Told.REFUSED, ["refused, but applied"]),
        (STOP, True, [("STOP",)] * 2, Told.DONE, ["ran twice"]),
        (STOP, True, [("STOP",)] * 2, Told.UNKNOWN, ["ran twice"]),
    ],
)
def test_what_a_write_was_told(oracle, pool, point, value, frames, told, found):
    write = oracle.begin(pool, point, value, "test")
    for frame in frames:
        send(pool, *frame)
    oracle.end(write, told, "")
    assert rules(oracle, pool) == found


def test_a_value_that_was_held_only_earlier_is_not_done(oracle, pool):
    pool.set(SETPOINT, 30.0)
    oracle.end(oracle.begin(pool, SETPOINT, 28.0, "test"), Told.DONE, "")
    assert rules(oracle, pool) == ["done, but not applied"]


def test_a_command_that_is_sent_after_its_answer(oracle, pool):
    write = oracle.begin(pool, STOP, True, "test")
    oracle.end(write, Told.UNKNOWN, "")
    pool.request_sent_at = write.ended + 10
    send(pool, "STOP")
    assert rules(oracle, pool) == ["sent late"]


def test_a_restart_excuses_no_doubled_command(oracle, pool):
    write = oracle.begin(pool, STOP, True, "test")
    send(pool, "STOP")
    pool.restart(monotonic())
    send(pool, "STOP")
    oracle.end(write, Told.DONE, "")
    assert rules(oracle, pool) == ["ran twice"]


@pytest.mark.parametrize(
    ("outcomes", "found"),
    [
        (["outcome unknown"], []),
        (["no reply"], ["refused, but applied"]),
        (["ok"], ["not on record"]),
        ([], ["not on record"]),
    ],
)
def test_what_the_audit_log_says(oracle, pool, outcomes, found):
    write = oracle.begin(pool, STOP, True, "test")
    send(pool, "STOP")
    oracle.end(write, Told.UNKNOWN, "")
    oracle.read_audit([{"device": "pool", "what": STOP, "outcome": o} for o in outcomes], "test")
    assert rules(oracle, pool) == found


@pytest.mark.parametrize(
    ("dead_for", "back_after", "found"), [(2, 5, 0), (2, 15, 1), (2, math.inf, 1), (90, 5, 1)]
)
def test_a_line_that_is_slow_to_recover(oracle, tmp_path, dead_for, back_after, found):
    [line] = Layout(tmp_path, SHORT[:1]).lines
    recovery.judge(oracle, line, dead_for, back_after, patience=1)
    assert rules(oracle) == ["slow recovery"] * found


@pytest.mark.parametrize(
    ("every", "blocks_others", "found"), [(11, False, 0), (9, False, 1), (11, True, 1)]
)
def test_a_dead_device_that_takes_too_much(oracle, every, blocks_others, found):
    holds = [Hold(every * number, 1.0) for number in range(4)]
    other = [tenths / 10 for tenths in range(500) if not blocks_others or tenths / 10 % every >= 1]
    sharing.judge(oracle, "line", holds, other, min)
    assert rules(oracle) == ["dead device"] * found


def test_a_bystander_that_goes_stale(oracle):
    devices = [SimpleNamespace(device=SimpleNamespace(name=n), bad_at=n) for n in (1, 3)]
    judge_bystanders(oracle, devices, since=2)
    assert [(each.rule, each.subject) for each in oracle.violations] == [("not confined", 3)]


@pytest.mark.parametrize(("error", "found"), [(BUG, []), ("KeyError: 1", ["crash"])])
def test_a_traceback_in_the_log(oracle, error, found):
    trace = "ERROR x\n    Traceback (most recent call last):\n      File\n    {}\nINFO y\n"
    judge_log(oracle, trace.format(error) + trace.format(BUG))
    assert rules(oracle) == found


@pytest.mark.parametrize(
    ("leak", "found"),
    [
        ({}, []),
        ({"memory": 8e6}, ["memory"]),
        ({"descriptors": 9, "tasks": 20}, ["descriptors", "tasks"]),
    ],
)
def test_a_leak(oracle, leak, found):
    """`leak` is what is lost over the whole run."""
    level = {"exchanges": 0, "memory": 1e8, "descriptors": 100, "tasks": 100}
    samples = [
        flatness.Sample(**{name: base + leak.get(name, 0) * n / 12 for name, base in level.items()})
        for n in range(12)
    ]
    flatness.judge(oracle, samples)
    assert [violation.subject for violation in oracle.violations] == found


def test_a_state_folder_that_is_damaged(oracle, tmp_path):
    database = sqlite3.connect(tmp_path / "history.sqlite")
    database.execute("CREATE TABLE samples AS SELECT zeroblob(50000)")
    database.close()
    (tmp_path / "audit.jsonl").write_text('{"what": "fan"}\n{"wh')
    kills.judge_state(oracle, tmp_path)
    assert not oracle.violations
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[: 5000 if path.suffix == ".sqlite" else 5])
    kills.judge_state(oracle, tmp_path)
    assert [violation.subject for violation in oracle.violations] == [
        "audit.jsonl",
        "history.sqlite",
    ]
