import asyncio
import contextlib
import csv
import fcntl
import json
import signal
from datetime import UTC, datetime

import pytest

from gateway.cli import terminal
from gateway.commissioning.device import write_and_call
from tests.support.command import gateway, one_device
from tests.support.rig import COMMAND, ENVIRONMENT, TOY, plant
from tests.support.waiting import until

SCHEDULE = "время;1;2;3;4;5;6;7;8;9;10\r\n" + "".join(
    f"{hour}:00{';12,5' * 10}\r\n" for hour in range(1, 24)
)


@contextlib.asynccontextmanager
async def reached(tmp_path, way, site=TOY, **options):
    async with plant(tmp_path, site, **options) as rig, contextlib.AsyncExitStack() as stack:
        if way == "gateway":
            await stack.enter_async_context(rig.gateway())
        yield rig


both_ways = pytest.mark.parametrize("way", ["direct", "gateway"])


def audit(tmp_path):
    return [json.loads(line) for line in (tmp_path / "state/audit.jsonl").read_text().splitlines()]


@both_ways
async def test_read_write_and_call_with_one_audit_log(tmp_path, way):
    async with reached(tmp_path, way) as rig:
        toy = rig.units["toy1"]
        written = await gateway(
            "write", rig.path, "toy1", "limit.low=22,24", "fan=ON", "command.ring"
        )
        assert written.rows[:2] == [["limit.low", "22.2", "°C", "ok"], ["fan", "on", "ok"]]
        assert list(toy.applied) == [("limit.low", 22.2), ("fan", 1), ("command.ring", True)]
        toy.set("limit.high", 44.0)
        read = await gateway("read", rig.path, "toy1", "limit", "fan", "--json")
        assert read.json == {"limit.low": 22.2, "limit.high": 44.0, "fan": 1}
        called = await gateway("call", rig.path, "toy1", "sample", "count=2", "--json")
        assert called.json == [{"temperature": 21.5, "overheat": False}] * 2
    assert [(entry["who"].split()[0], entry["what"]) for entry in audit(tmp_path)] == [
        ("cli", "limit.low"),
        ("cli", "fan"),
        ("cli", "command.ring"),
    ]


async def test_alone_it_sends_only_what_it_is_asked_to(tmp_path):
    async with plant(tmp_path, TOY + "      toy2: {driver: toy, address: 2}") as rig:
        assert (await gateway("read", rig.path, "toy1", "fan")).rows == [["fan", "off"]]
    assert rig.units["toy1"].requests == [["get", "identity"], ["get", "fan"]]
    assert rig.units["toy2"].requests == []


@both_ways
async def test_failures_exit_non_zero_and_service_needs_yes(tmp_path, way):
    async with reached(tmp_path, way) as rig:
        toy = rig.units["toy1"]
        for word, cause in {
            "command.erase": "Add --yes",
            "limit.low=91": "invalid value",
            "limit.low=31": "may not exceed",
            "temperature=1": "not writable",
            "limit.lo=1": "did you mean `limit.low`",
            "fan": "name=value",
        }.items():
            assert cause in (await gateway("write", rig.path, "toy1", word, code=1)).err
        assert toy.writes == []
        await gateway("write", rig.path, "toy1", "command.erase", "--yes")
        assert list(toy.applied) == [("command.erase", True)]
        toy.on_set = "no"
        refused = await gateway("write", rig.path, "toy1", "fan=on", "--json", code=1)
        assert refused.json[0]["outcome"] == "refused"


async def test_a_silent_device_is_given_up_after_one_block(tmp_path):
    async with plant(tmp_path, one_device("toy", line="retries: 0, timeout: 50ms,")) as rig:
        rig.units["dev"].silent = True
        ran = await gateway("read", rig.path, "dev", code=1)
        await until(lambda: rig.units["dev"].requests)
        assert (ran.out, rig.units["dev"].requests) == ("", [["get", "identity"], ["get", "live"]])
        assert "dev: no reply" in ran.err
    assert "dev: line down" in (await gateway("read", rig.path, "dev", code=1)).err


async def test_a_point_without_a_value_is_read_as_absent(tmp_path):
    async with plant(tmp_path, one_device("rtm03")) as rig:
        messages = rig.units["dev"]._messages
        messages["circuit1.pid"] = bytes.fromhex("0000807f") + messages["circuit1.pid"][4:]
        ran = await gateway("read", rig.path, "dev", "circuit1.pid.integral_time")
    assert ran.rows == [["circuit1.pid.integral_time", "(absent)"]]


async def test_device_text_stays_text(tmp_path):
    async with plant(tmp_path, TOY) as rig:
        rig.units["toy1"].set("serial_number", "[red]\x1b[2J")
        ran = await gateway("read", rig.path, "toy1", "serial_number")
    assert ran.rows == [["serial_number", r"[red]\x1b[2J"]]


async def test_the_port_is_left_to_a_gateway_that_is_starting(tmp_path):
    async with plant(tmp_path, TOY) as rig:
        (tmp_path / "state").mkdir()
        with (tmp_path / "state/lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            assert "starting" in (await gateway("read", rig.path, "toy1", code=1)).err
    assert rig.units["toy1"].requests == []


async def test_a_device_that_dials_in_is_waited_for_and_takes_a_file(tmp_path):
    (tmp_path / "new.bin").write_bytes(bytes(range(256)))
    async with plant(tmp_path, one_device("on2", "listen://127.0.0.1:$port")) as rig:
        upload = ("call", rig.path, "dev", "upload_firmware", f"image={tmp_path}/new.bin")
        assert "Add --yes" in (await gateway(*upload, code=1)).err
        assert (await gateway(*upload, "--yes")).out == "upload_firmware: ok\n"
    assert [name for name, _ in rig.units["dev"].applied] == ["upload_firmware"]
    assert audit(tmp_path)[0]["new"] == {"image": "256 bytes"}


async def test_an_archive_goes_to_csv_in_the_site_s_time(tmp_path):
    async with plant(tmp_path, one_device("art01")) as rig:
        call = ("call", rig.path, "dev", "archive.read")
        newest = await gateway(*call, "limit=3", "--json")
        times = [record["time"] for record in newest.json]
        assert "newest 3" in newest.err
        assert times[0].endswith("+03:00")
        span = (f"since={times[0][:16]}", f"until={times[1][:16]}")
        await gateway(*call, *span, "-o", tmp_path / "archive.csv")
    with (tmp_path / "archive.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["time"] for row in rows] == [time[:19].replace("T", " ") for time in times[:2]]
    assert int(rows[0]["temperature4"]) == newest.json[0]["temperature4"]


@both_ways
async def test_a_schedule_uploads_with_progress(tmp_path, way, monkeypatch):
    monkeypatch.setattr(terminal, "QUIET_START", 0)
    table = tmp_path / "day.csv"
    async with reached(tmp_path, way, one_device("pwm"), simulate={"paced": True}) as rig:
        upload = ("call", rig.path, "dev", "schedule.upload", f"schedule={table}")
        table.write_bytes(SCHEDULE.replace("3:00;12,5", "3:00;125", 1).encode("cp1251"))
        assert "row 4" in (await gateway(*upload, code=1)).err
        assert not rig.units["dev"].applied
        table.write_bytes(SCHEDULE.encode("cp1251"))
        ran = await gateway(*upload, "--json")
    assert (ran.json[0]["records"], ran.json[0]["checksum_matches"]) == (23, True)
    assert ran.err.count("schedule.upload: ") >= 2
    assert "schedule.upload: 100 %" in ran.err


async def test_now_waits_for_the_minute_of_a_clock_that_has_no_seconds(tmp_path, monkeypatch):
    class AlmostTheMinute:
        time = staticmethod(lambda: 59.9)

    monkeypatch.setattr(write_and_call, "time", AlmostTheMinute)
    async with plant(tmp_path, one_device("pwm")) as rig:
        before = datetime.now(UTC).replace(second=0, microsecond=0)
        ran = await gateway("write", rig.path, "dev", "clock=now", "--json")
    assert "steps of 60 s" in ran.err
    assert before <= datetime.fromisoformat(ran.json[0]["value"]) <= datetime.now(UTC)


async def test_ctrl_c_lets_a_write_that_has_begun_end_on_the_record(tmp_path):
    async with plant(tmp_path, one_device("toy", line="timeout: 1s,")) as rig:
        rig.units["dev"].on_set = "lose_reply"
        process = await asyncio.create_subprocess_exec(
            *(*COMMAND, "write", rig.path, "dev", "fan=on"),
            stderr=asyncio.subprocess.PIPE,
            env=ENVIRONMENT,
        )
        await until(lambda: rig.units["dev"].writes, timeout=60)
        process.send_signal(signal.SIGINT)
        _, errors = await process.communicate()
    assert (process.returncode, errors.count(b"\n")) == (130, 1)
    assert audit(tmp_path)[0]["outcome"] == "ok"
