"""Each rule of the oracle, broken on purpose in a record that is sound otherwise."""

import ast
import re
from pathlib import Path

import pytest

from tests.simulation import oracle
from tests.simulation.layout import DEVICES, RECORDED, SAFE, SUSPECT, SYNCED, TIMES, TRUSTED
from tests.simulation.record import Change, Effect, Period, Told
from tests.simulation.scene import EPOCH, Scene

WATER, STOP = ("pool", "water.setpoint"), ("pool", "command.stop")
VALVE, CLOCK, RUNNING = ("heat", "valve.manual"), ("heat", "clock"), ("oxygen", "running")
VOLTAGE = DEVICES["pool"].points["supply.voltage3"]
LIMIT, TUB = ("oxygen", "settings.low_limit_time"), ("tub", "water.setpoint")
TEMPERATURE = DEVICES["heat"].points["temperature4"]
SOURCES = sorted(Path(oracle.__file__).parent.glob("*.py"))


PLANTED = []


def breaks(rule):
    """The scene is played twice: with its fault (`bad`), and without."""
    return lambda play: PLANTED.append(pytest.param(rule, play, id=play.__name__))


@breaks("an older write landed after a newer")
def a_retry_that_waited(s, bad):
    s.ask(WATER, 300, 10, takes=4)
    s.ask(WATER, 240, 11, takes=4)
    for at, value in enumerate((240, 300) if bad else (300, 240), 12):
        s.land(WATER, value, at)


@breaks("an older write landed after a newer")
def a_newer_value_that_was_held_already(s, bad):
    s.ask(WATER, 300, 10, takes=4)
    s.ask(WATER, 0, 11 if bad else 9, takes=0)
    s.land(WATER, 300, 12)


@breaks("an older write landed after a newer")
def a_refusal_that_no_knob_explains(s, bad):
    s.ask(WATER, 300, 10, Told.UNKNOWN, takes=20)
    s.write(WATER, 240, 11)
    s.write(WATER, 300, 13, told=Told.REFUSED)
    if not bad:
        s.turn(("pool", "water.hysteresis"), 20, 13.7)


@breaks("not asked for")
def another_value(s, bad):
    s.ask(WATER, 300, 10, Told.UNKNOWN)
    s.land(WATER, 301 if bad else 300, 10.5)


@breaks("not asked for")
def an_old_value_long_after_a_change_at_the_panel(s, bad):
    s.turn(WATER, 250, 10)
    s.land(WATER, 0, 30 if bad else 11)


@breaks("not asked for")
def an_unmapped_channel_long_after_a_restart(s, bad):
    channel = "lamp", "channel3.brightness"
    s.turn(channel, 70.0, 0)
    s.turn(channel, 10.0, 10)
    s.land(channel, 70.0, 30 if bad else 14, audited=False)


@breaks("sent after its answer")
def a_write_that_outlives_its_answer(s, bad):
    s.ask(WATER, 300, 10, Told.UNKNOWN if bad else Told.QUEUED)
    s.land(WATER, 300, 12)


@breaks("sent after its deadline")
def a_write_that_lay_in_its_socket(s, bad):
    s.ask(WATER, 300, 10, takes=21)
    s.land(WATER, 300, 30 if bad else 14)


@breaks("sent after its deadline")
def a_setting_that_waited_behind_no_toggle(s, bad):
    if not bad:
        s.ask(RUNNING, 0, 9, Told.BUSY, takes=20)
    s.ask(LIMIT, 50, 10, takes=21)
    s.land(LIMIT, 50, 30)


@breaks("replayed after a restart")
def a_queue_that_is_stored(s, bad):
    s.ask(WATER, 300, 10, Told.QUEUED)
    if bad:
        s.restart("kill", 11)
    s.land(WATER, 300, 12)


@breaks("sent for a removed writer")
def a_reload_that_ignores_writers(s, bad):
    s.reload(5, writers=[TRUSTED])
    s.write(WATER, 300, 10, source=f"{SUSPECT if bad else TRUSTED}1")


@breaks("refused, but applied")
def a_refusal_that_was_sent(s, bad):
    s.write(WATER, 300, 10, told=Told.BUSY if bad else Told.UNKNOWN)


@breaks("done, but not applied")
def a_reading_from_before_a_write(s, bad):
    s.write(WATER, 300, 10)
    s.ask(WATER, 0 if bad else 300, 11)


@breaks("done, but not applied")
def a_repeat_after_a_pause(s, bad):
    s.write(VALVE, 1, 10)
    s.turn(VALVE, 0, 12)
    s.ask(VALVE, 1, 20 if bad else 14)


@breaks("done, but not applied")
def a_repeat_after_a_failed_exchange(s, bad):
    s.write(VALVE, 1, 10)
    s.record.unheard["heat"] += [11.5] * bad
    s.turn(VALVE, 0, 12)
    s.ask(VALVE, 1, 15)


@breaks("a clock value was sent twice")
def a_time_that_a_reload_forgot(s, bad):
    s.write(CLOCK, TIMES[0], 10)
    s.write(CLOCK, TIMES[0 if bad else 1], 20)


@breaks("not asked for")
def a_reload_that_ignores_the_timezone(s, bad):
    s.reload(5, timezone="Europe/Minsk")
    s.ask(CLOCK, TIMES[0], 30)
    s.land(CLOCK, TIMES[0] + (0 if bad else 3 * 3600), 30.5)


def _two_frames(s, bad, **more):
    s.write(STOP, 1, 10, wish="a", **more)
    s.write(STOP, 1, 12, wish="a" if bad else "b", **more)


breaks("a command ran twice")(_two_frames)


@breaks("a command ran twice across a reload")
def a_held_frame(s, bad):
    s.reload(11)
    _two_frames(s, bad)


@breaks("a command ran twice under one key")
def an_ignored_key(s, bad):
    _two_frames(s, bad, via="control socket")


@breaks("done, but not run")
def a_press_taken_for_a_repeat(s, bad):
    s.write(STOP, 1, 10, wish="a")
    s.ask(STOP, 1, 12, wish="b" if bad else "a")


@breaks("a refused command ran later")
def a_refusal_that_is_forgotten(s, bad):
    s.ask(STOP, 1, 10, Told.REFUSED, wish="a", answer="04" if bad else "02")
    s.write(STOP, 1, 12, wish="a")


@breaks("told to try again for ever")
def busy_without_end(s, bad):
    for at in (10, 40 if bad else 15):
        s.ask(STOP, 1, at, Told.BUSY, wish="a", answer="06")


@breaks("not in the audit log after a kill")
def no_intent(s, bad):
    s.ask(WATER, 300, 10, Told.UNKNOWN)
    s.land(WATER, 300, 10.5, audited=not bad)
    s.restart("kill", 10.6)


@breaks("the audit log claims too much")
def a_line_for_nothing(s, bad):
    s.write(WATER, 300, 10)
    s.audit(WATER, 301 if bad else 300)


@breaks("a damaged audit line")
def half_a_line(s, bad):
    s.record.audit.append('{"version": 1, "ti')
    s.restart("stop" if bad else "power cut", 10)


@breaks("the watchdog fired on a live PLC")
def heartbeats_that_waited(s, bad):
    s.beat(at for at in range(1000) if bad or not 41 < at < 55)
    s.land(LIMIT, SAFE[LIMIT], 50)


@breaks("the watchdog fired on a live PLC")
def a_plc_that_waited_for_its_answer(s, bad):
    s.beat(at for at in range(1000) if not 41 < at < 62)
    s.fault("freeze", 41, 61 if bad else 42)
    s.land(LIMIT, SAFE[LIMIT], 58)


@breaks("the watchdog did not act")
def an_abandoned_setpoint(s, bad):
    s.beat(range(42))
    _fall_back(s, 50, but=LIMIT if bad else None)


def _fall_back(s, at, but=None):
    for place, value in SAFE.items():
        if place != but:
            s.land(place, value, at)


@breaks("the watchdog did not act")
def a_second_device_that_is_crowded_out(s, bad):
    s.slow("spa", 1.2)
    s.fault("down", 5, 10)  # neither is an excuse
    s.fault("full disk", 30, 60)
    s.beat(range(42))
    _fall_back(s, 50, but=TUB)
    if not bad:
        s.land(TUB, SAFE[TUB], 70)


@breaks("the watchdog did not act")
def a_safe_value_that_waits_for_no_earlier_write(s, bad):
    s.beat(range(42))
    s.ask(("tub", "water.hysteresis"), 20, 47, Told.BUSY, takes=1 if bad else 9)
    _fall_back(s, 50, but=TUB)
    s.land(TUB, SAFE[TUB], 65)


@breaks("an older write landed after a newer")
def a_restore_that_undoes_the_watchdog(s, bad):
    s.beat(range(42))
    s.ask(WATER, 400, 45 if bad else 51, takes=30, via="restore", patience=120)
    _fall_back(s, 50)
    s.land(WATER, 400, 70)


@breaks("an older write landed after a newer")
def a_watchdog_that_undoes_a_client(s, bad):
    s.beat(range(42))
    s.write(WATER, 400, 52 if bad else 45)
    _fall_back(s, 55)


@breaks("an older write landed after a newer")
def a_watchdog_that_a_freeze_put_off(s, bad):
    s.beat(range(42))
    s.fault("freeze", 42, 62)
    s.write(WATER, 400, 72 if bad else 65)
    _fall_back(s, 75 if bad else 69)


@breaks("sent after its deadline")
def a_request_that_the_network_did_not_hold(s, bad):
    s.ask(WATER, 300, 10, Told.UNKNOWN, takes=21)
    s.land(WATER, 300, 30, sent=29 if bad else 11)


@breaks("sent after its deadline")
def a_stated_deadline_that_grew_with_the_latency(s, bad):
    s.slow("pool", 3)
    s.settings["devices"]["pool"]["write_deadline"] = 2 if bad else None
    s.ask(WATER, 300, 10, takes=50)
    s.land(WATER, 300, 55)


@breaks("a healthy device got no write")
def a_deadline_that_leaves_no_time(s, bad):
    s.slow("pool", 3)
    for at in (100, 110, 120):
        s.ask(WATER, 300, at, Told.BUSY, takes=5)
    s.record.insisted.append(s.record.requests[:])
    if not bad:
        s.fault("held bytes", 95, 115, "pool")


@breaks("a clock was not set")
def a_sync_that_never_has_time(s, bad):
    s.record.wrong_clocks.append(10)
    s.land((SYNCED, "clock"), EPOCH + (200 if bad else 70), 200 if bad else 70, audited=False)


@breaks("a clock was set wrong")
def a_time_that_waited(s, bad):
    s.land((SYNCED, "clock"), EPOCH + (50 if bad else 69), 70, audited=False)


@breaks("a write reached another unit")
def a_unit_that_was_not_asked_its_number(s, bad):
    s.fault("other units", 5, 50, "cellar")
    s.record.others.effects += [Effect(*VALVE, 1, 10, 10)] * bad


@breaks("a value of another unit")
def a_number_from_before_the_redial(s, bad):
    s.fault("other units", 5, 50, "cellar")
    s.record.others.held[RECORDED].append(Change(0, 71))
    s.reads.good("heat", TEMPERATURE, 71 if bad else 0, 10, "Modbus")


@breaks("a paused line was used")
def a_poll_during_service_work(s, bad):
    s.record.pauses.append(Period("pause", 10, 20, "pool"))
    s.record.sent["pool"].append(15 if bad else 21)


@breaks("history has a value that was never held")
def a_shifted_reply(s, bad):
    s.recorded((10, -2 if bad else 0), (14, None))


@breaks("history has a value that was never held")
def a_row_that_is_dated_long_before_its_reading(s, bad):
    s.turn(RECORDED, 71, 20 if bad else 13)
    s.recorded((10, 71), (11, None))


@breaks("history has no gap")
def a_frozen_minute(s, bad):
    s.turn(RECORDED, 71, 12)
    s.recorded((10, 0), (70 if bad else 17, None), (71, 71), (75, None))


@breaks("it obeyed its own RTU reply")
def an_echo_taken_for_a_request(s, bad):
    if bad:
        s.reads.echo_answered(bytes.fromhex("0106000b0118"), 10)


@breaks("an RTU master's repeat was ignored")
def every_repeat_taken_for_an_echo(s, bad):
    s.record.lives[-1].until = float("inf")
    s.reads.rtu_repeat(None if bad else b"\x06", 10, 13)


@breaks("an age does not count from its request")
def a_reply_that_the_network_held(s, bad):
    s.turn(("pool", VOLTAGE.name), 230, 10)
    s.reads.shown("pool", VOLTAGE, 0, "good", 0.4 if bad else 3, 12)


@breaks("an age does not count from its request")
def a_reply_too_long_after_a_restart(s, bad):
    s.restart("kill", 9 if bad else 10)
    s.turn(("pool", VOLTAGE.name), 230, 10)
    s.reads.shown("pool", VOLTAGE, 0, "good", 1, 12)


@breaks("a reload closed a port")
def a_description_that_closes(s, bad):
    s.reload(10, closes=() if bad else ["pool"])
    s.record.hang_ups["pool"].append(10.05)


@breaks("an upload was cut")
def a_reload_that_does_not_wait(s, bad):
    s.ask(("oxygen", "upload_firmware"), 1, 10, Told.REFUSED, takes=60)
    s.fault("upload" if bad else "lost line", 10, 70, "oxygen")


@breaks("an unchanged write waited")
def a_toggle_that_waits(s, bad):
    s.ask(RUNNING, 0, 50, takes=0)
    s.ask(RUNNING, 0, 51, takes=2 if bad else 0)


@breaks("over the write budget")
def a_crowd(s, bad):
    for number in range(1, 17):
        s.write(("lamp", "pwm_divider"), number, number * (2 if bad else 30))


@breaks("a value that was never held")
def an_invented_value(s, bad):
    s.reads.good("pool", VOLTAGE, 7 if bad else 0, 10, "Modbus")


@breaks("a stale value")
def an_old_value(s, bad):
    s.turn(("pool", VOLTAGE.name), 230, 10)
    s.reads.good("pool", VOLTAGE, 0, 20 if bad else 16, "Modbus")


@breaks("an age that is too low")
def a_step_back_under_a_pushed_value(s, bad):
    s.turn(("oxygen", "pressure2"), 230, 10)
    s.reads.shown("oxygen", DEVICES["oxygen"].points["pressure2"], 0, "stale", 0 if bad else 31, 40)


@breaks("an age does not count from its request")
def a_step_back(s, bad):
    s.turn(("pool", VOLTAGE.name), 230, 10)
    s.reads.shown("pool", VOLTAGE, 0, "stale", 0 if bad else 31, 40)


@breaks("a reload forgot a value")
def waiting_again(s, bad):
    s.reads.shown("pool", VOLTAGE, 0, "good", 0, 10)
    s.reload(11) if bad else s.restart("stop", 11)
    s.reads.shown("pool", VOLTAGE, None, "waiting", None, 12)


@breaks("a reload reset a counter")
def counting_anew(s, bad):
    s.reads.status("pool", 1, 7, 9, 10)
    s.reload(11) if bad else s.restart("stop", 11)
    s.reads.status("pool", 1, 0, 11.5, 12)


@breaks("a dead device is online")
def a_minute_of_silence(s, bad):
    s.fault("pool is off", 10, float("inf"), "pool")
    s.reads.status("pool", 1, 0, 19, 70 if bad else 20)


@breaks("history was erased")
def a_clock_far_ahead(s, bad):
    s.reads.history({1, 2}, 10)
    s.reads.history({3} if bad else {1, 2, 3}, 20)


@breaks("an RTU reply to another request")
def a_reply_after_the_master_has_gone_on(s, bad):
    read, late, own = map(bytes.fromhex, ("0103000a0001", "0106000b0118", "01030200e6"))
    s.reads.rtu_reply(read, late if bad else own, 10)


@breaks("unhealthy")
def a_dead_task(s, bad):
    s.reads.health(503 if bad else 200, 10)


@breaks("a reload's answer is wrong")
def a_bad_file_that_passes(s, bad):
    s.reads.reloaded("an overlap", False, (200 if bad else 422, {}), 10)


@pytest.mark.parametrize("bad", [True, False])
@pytest.mark.parametrize(("rule", "play"), PLANTED)
def test_a_planted_fault_breaks_its_rule_and_no_other(rule, play, bad):
    scene = Scene()
    play(scene, bad)
    oracle.review(scene.record, scene.verdict)
    assert list(scene.verdict.violations) == [rule] * bad


def test_every_rule_has_a_planted_fault():
    text = "".join(path.read_text() for path in SOURCES)
    rules = set(re.findall(r'(?:fail\(|broken = )\s*"([^"]+)"', text))
    assert len(rules) > 20
    assert rules <= {planted.values[0] for planted in PLANTED}


def test_the_oracle_shares_no_code_with_the_gateway():
    shared = [SOURCES[0].parent.with_name(f"{name}.py") for name in ("layout", "record")]
    for path in (*SOURCES, *shared):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not re.search(r"\b(gateway|southbound|plant|world)\b", ast.unparse(node))
