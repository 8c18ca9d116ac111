import asyncio
from contextlib import suppress
from textwrap import dedent

import pytest
from asyncua import ua

from gateway.opcua.samples import STATUS_OF_OUTCOME
from gateway.status import Outcome
from tests.support.opcua import Watcher, ask, call, new_client, open_site, own, read, write
from tests.support.rig import TOY
from tests.support.waiting import until

Type = ua.VariantType
PATIENT_TOY = TOY.replace("    devices:", "    timeout: 60s\n    devices:")
PWM = "lines: {lamps: {port: $tmp/lamps, devices: {light: {driver: pwm, mapping: light.csv}}}}"
LIGHT = "point\nmode"
HEADING = "time;" + ";".join(f"ch{n}" for n in range(1, 11))


def hold_writes(rig):
    """The toy keeps its answers to writes until the function returned is called."""
    toy, held = rig.units["toy1"], []
    answer = toy.answer

    def late(verb, *words):
        if verb == "get":
            return answer(verb, *words)
        held.append(words)
        return b""

    def release():
        toy.answer = answer
        toy.tick = lambda now: answer("set", *held.pop()) if held else b""

    toy.answer = late
    return release


def test_every_outcome_has_a_status():
    assert STATUS_OF_OUTCOME.keys() == set(Outcome)


async def test_items_of_one_block_become_one_native_write(tmp_path):
    async with open_site(tmp_path) as (rig, _, client):
        assert (
            await write(client, {"toy1.limit.low": 40.0, "toy1.limit.high": 50.0}) == ["Good"] * 2
        )
        assert rig.units["toy1"].writes == [["set", "settings", "40.0", "50.0"]]
        assert await read(client, "toy1.limit.low") == (40.0, "Good")


async def test_numbers_of_another_type_are_accepted_when_nothing_is_lost(tmp_path):
    async with open_site(tmp_path) as (_, _, client):
        for name, value, status, held in [
            ("limit.low", ua.Variant(22, Type.Byte), "Good", 22.0),
            ("limit.low", ua.Variant(22.1, Type.Float), "Good", 22.1),
            ("fan", 1.0, "Good", 1),
            ("fan", 0.5, "BadTypeMismatch", 1),
            ("fan", 2, "BadOutOfRange", 1),
            ("limit.low", 91, "BadOutOfRange", 22.1),
            ("limit.low", 31, "BadOutOfRange", 22.1),  # above limit.high
            ("limit.low", float("nan"), "BadOutOfRange", 22.1),
            ("limit.low", "23", "BadTypeMismatch", 22.1),
            ("limit.low", True, "BadTypeMismatch", 22.1),
            ("limit.low", [23.0], "BadTypeMismatch", 22.1),
            ("limit.low", None, "BadTypeMismatch", 22.1),
            ("temperature", 30.0, "BadNotWritable", 21.5),
        ]:
            assert await write(client, {f"toy1.{name}": value}) == [status], value
            assert await read(client, f"toy1.{name}") == (held, "Good")


async def test_one_bad_item_keeps_all_of_its_devices_from_being_sent(tmp_path):
    async with open_site(tmp_path) as (rig, runtime, client):
        for name, status in [
            ("toy1.nothing", "BadNodeIdUnknown"),
            ("toy1/Model", "BadNotWritable"),
            ("toy1.limit.high", "BadOutOfRange"),
        ]:
            assert await write(client, {"toy1.fan": 1, name: 99}) == [
                "BadOperationAbandoned",
                status,
            ]
        bad = ua.DataValue(1, ua.StatusCode(ua.StatusCodes.BadSensorFailure))
        response = await ask(
            client, "Write", NodesToWrite=[ua.WriteValue(own("toy1.fan"), 13, None, bad)]
        )
        assert response.Results[0].name == "BadWriteNotSupported"
        assert rig.units["toy1"].writes == []
        assert runtime.audit.recent[0].what == "ns=2;s=toy1.nothing"


async def test_a_bad_item_does_not_hold_back_another_device(tmp_path):
    lines = """
    lines:
      a: {port: $tmp/a, devices: {toy1: {driver: toy, address: 1}}}
      b: {port: $tmp/b, devices: {toy2: {driver: toy, address: 2}}}
    """
    async with open_site(tmp_path, dedent(lines)) as (rig, _, client):
        for value, (name, status, beside) in enumerate(
            [
                ("toy1.nothing", "BadNodeIdUnknown", "BadOperationAbandoned"),
                ("toy1/Model", "BadNotWritable", "BadOperationAbandoned"),
                ("toy1.limit.high", "BadOutOfRange", "BadOperationAbandoned"),
                ("toy3.fan", "BadNodeIdUnknown", "Good"),
            ],
            start=21,
        ):
            values = {"toy1.limit.low": value, name: 99, "toy2.limit.low": value}
            assert await write(client, values) == [beside, status, "Good"]
        assert [len(rig.units[name].writes) for name in ("toy1", "toy2")] == [1, 4]


@pytest.mark.parametrize(
    ("behaviour", "status"),
    [
        ("no", "BadInvalidState"),
        ("ignore", "BadDeviceFailure"),
        ("busy", "BadResourceUnavailable"),
        ("silent", "BadTimeout"),
        ("unplugged", "BadNoCommunication"),
    ],
)
async def test_a_node_never_shows_what_the_device_did_not_take(tmp_path, behaviour, status):
    lines = TOY.replace("poll:", "write_deadline: 1s, poll:")
    lines = lines.replace("    devices:", "    retries: 0\n    devices:")
    async with open_site(tmp_path, lines) as (rig, runtime, client):
        watcher = await Watcher.on(client)
        seen = await watcher.add("toy1.limit.low")
        rig.units["toy1"].on_set, rig.units["toy1"].silent = behaviour, behaviour == "silent"
        if behaviour == "unplugged":
            rig.unplug("bus")
        if behaviour in ("silent", "unplugged"):
            await until(lambda: not runtime.devices["toy1"].health.online)
        assert await write(client, {"toy1.limit.low": 25.0}) == [status]
        await watcher.drain()
        assert set(seen.values) == {20.0}


async def test_a_command_fires_each_time_and_reads_false(tmp_path):
    async with open_site(tmp_path) as (rig, _, client):
        for value in (True, False, True):
            assert await write(client, {"toy1.command.ring": value}) == ["Good"]
            assert await read(client, "toy1.command.ring") == (False, "Good")
        assert len(rig.units["toy1"].writes) == 2
        assert await write(client, {"toy1.lamp": True}) == ["Good"]
        assert await read(client, "toy1.lamp") == (True, "Uncertain")


async def test_a_slow_write_delays_neither_reads_nor_notifications(tmp_path):
    async with open_site(tmp_path, PATIENT_TOY) as (rig, _, client):
        release = hold_writes(rig)
        writing = asyncio.create_task(write(client, {"toy1.limit.low": 25.0}))
        await until(lambda: rig.units["toy1"].writes)
        watcher = await Watcher.on(client)
        clock = await watcher.add(ua.ObjectIds.Server_ServerStatus_CurrentTime)
        await watcher.until(lambda: len(clock) >= 3)
        assert await read(client, "toy1.limit.low") == (20.0, "Good")
        assert not writing.done()
        release()
        assert await writing == ["Good"]


async def test_a_write_that_has_begun_outlives_its_client(tmp_path):
    async with open_site(tmp_path, PATIENT_TOY) as (rig, runtime, client):
        release = hold_writes(rig)
        writing = asyncio.create_task(write(client, {"toy1.limit.low": 25.0}))
        await until(lambda: rig.units["toy1"].writes)
        client.disconnect_socket()
        with suppress(ConnectionError):
            await writing
        await until(lambda: not any(clients() for clients in runtime.client_lists))
        release()
        (entry,) = await until(lambda: runtime.audit.recent)
        assert (entry.who, entry.new, entry.outcome) == ("opcua anonymous 127.0.0.1", 25.0, "ok")


async def test_a_write_is_not_begun_once_its_client_has_stopped_waiting(tmp_path):
    lines = PATIENT_TOY.replace("poll:", "write_deadline: 60s, poll:")
    async with open_site(tmp_path, lines) as (rig, runtime, client):
        release = hold_writes(rig)
        first = asyncio.create_task(write(client, {"toy1.limit.low": 25.0}))
        await until(lambda: rig.units["toy1"].writes)
        request = ua.WriteRequest()
        request.Parameters.NodesToWrite = [
            ua.WriteValue(own("toy1.fan"), 13, None, ua.DataValue(1))
        ]
        with suppress(TimeoutError):
            await client.uaclient.protocol.send_request(request, timeout=0.1)
        (entry,) = await until(lambda: runtime.audit.recent)
        assert (entry.what, entry.outcome) == ("fan", "busy")
        release()
        await first
        assert len(rig.units["toy1"].writes) == 1


async def test_one_devices_short_deadline_does_not_let_anothers_write_run_late(tmp_path):
    lines = """
    lines:
      a:
        port: $tmp/a
        timeout: 60s
        devices: {toy1: {driver: toy, address: 1, write_deadline: 60s}}
      b: {port: $tmp/b, devices: {toy2: {driver: toy, address: 2, write_deadline: 100ms}}}
    """
    async with open_site(tmp_path, dedent(lines)) as (rig, runtime, client):
        release = hold_writes(rig)
        first = asyncio.create_task(write(client, {"toy1.limit.low": 25.0}))
        await until(lambda: rig.units["toy1"].writes)
        request = ua.WriteRequest()
        request.Parameters.NodesToWrite = [
            ua.WriteValue(own(f"toy{n}.fan"), 13, None, ua.DataValue(1)) for n in (1, 2)
        ]
        with suppress(TimeoutError):
            await client.uaclient.protocol.send_request(request, timeout=0.3)
        (entry,) = await until(lambda: [e for e in runtime.audit.recent if e.device == "toy1"])
        assert (entry.what, entry.outcome) == ("fan", "busy")
        release()
        await first


async def test_a_method_is_not_begun_once_its_client_has_stopped_waiting(tmp_path):
    rows = [f"{hour}:00" + ";5" * 10 for hour in (8, 9, 10)]
    table = "\n".join([HEADING, *rows])
    async with open_site(tmp_path, PWM, light_csv=LIGHT) as (_, runtime, client):
        device = runtime.devices["light"]
        call_now = device.call

        async def call_slowly(*arguments):  # so that the second method's turn comes too late
            await asyncio.sleep(0.1)
            return await call_now(*arguments)

        device.call, request = call_slowly, ua.CallRequest()
        request.Parameters.MethodsToCall = [
            ua.CallMethodRequest(own("light"), own("light.schedule.upload"), [ua.Variant(table)])
        ] * 2
        with suppress(TimeoutError):
            await client.uaclient.protocol.send_request(request, timeout=0.005)
        await until(lambda: len(runtime.audit.recent) == 2)
        second = runtime.audit.recent[1]
        assert (second.outcome, second.sent) == ("busy", False)


async def test_an_action_is_a_method_with_typed_arguments_and_defaults(tmp_path):
    async with open_site(tmp_path) as (_, _, client):
        (count,), _ = await read(client, "toy1.sample/InputArguments")
        assert (count.Name, count.DataType) == ("count", ua.NodeId(ua.ObjectIds.Int32))
        assert count.Description.Text == "How many (1 to 1000; default 3)"
        for arguments, length in [((2,), 2), ((2.0,), 2), ((), 3), ((None,), 3)]:
            outputs = [[21.5] * length, [False] * length]
            assert await call(client, "toy1", "toy1.sample", *arguments) == ("Good", outputs)
        for owner, arguments, status in [
            ("toy1", (0,), "BadInvalidArgument"),
            ("toy1", ("2",), "BadInvalidArgument"),
            ("toy1", (1, 2), "BadTooManyArguments"),
            ("toy1.limit", (), "BadMethodInvalid"),
            ("toy2", (), "BadNodeIdUnknown"),
        ]:
            assert (await call(client, owner, "toy1.sample", *arguments))[0] == status


async def test_a_call_may_name_the_types_method_and_learns_which_argument_is_bad(tmp_path):
    lines = TOY + "  heating: {port: $tmp/heating, devices: {heat: {driver: art01, address: 5}}}"
    async with open_site(tmp_path, lines) as (_, _, client):
        assert await call(client, "toy1", "/Types/toy.sample", 1) == ("Good", [[21.5], [False]])
        for owner in ("heat", "/Types/toy", "toy1.limit"):
            assert (await call(client, owner, "/Types/toy.sample"))[0] == "BadMethodInvalid"
        arguments = [ua.Variant(value) for value in ("today", None, 0)]
        wish = ua.CallMethodRequest(
            own("heat.archive"), own("/Types/art01.archive.read"), arguments
        )
        (result,) = (await ask(client, "Call", MethodsToCall=[wish])).Results
        assert [status.name for status in (result.StatusCode, *result.InputArgumentResults)] == [
            "BadInvalidArgument",
            *("BadTypeMismatch", "Good", "BadOutOfRange"),
        ]


async def test_a_schedule_uploads_with_progress_and_a_bad_one_names_its_row(tmp_path):
    rows = [f"{n // 6}:{n % 6}0" + f";{n},5" * 10 for n in range(1, 61)]
    table = "\n".join([HEADING, *rows])
    lines = PWM.replace("devices:", "baud: 38400, devices:")
    async with open_site(tmp_path, lines, simulate={"paced": True}, light_csv=LIGHT) as (
        rig,
        runtime,
        client,
    ):
        upload = "light.schedule", "light.schedule.upload"
        status, why = await call(client, *upload, table.replace("0:20;2,5", "0:20;250"))
        assert (status, "row 3" in why, "250" in why) == ("BadInvalidArgument", True, True), why
        assert (await call(client, *upload))[0] == "BadArgumentsMissing"
        old_workbook = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
        assert (await call(client, *upload, old_workbook))[0] == "BadInvalidArgument"
        assert len(runtime.audit.recent) == 3
        assert not rig.units["light"].applied

        watcher = await Watcher.on(client)
        name, progress = (
            await watcher.add("light/RunningAction"),
            await watcher.add("light/Progress"),
        )
        status, (records, _, matches) = await call(client, *upload, table)
        assert (status, records, matches) == ("Good", 60, True)
        await watcher.until(lambda: name.values == ["", "schedule.upload", ""])
        assert any(0 < percent < 100 for percent in progress.values)


async def test_a_change_that_was_made_is_not_called_failed_for_its_outputs_size(tmp_path):
    ids = ua.ObjectIds
    async with open_site(tmp_path, PWM, light_csv=LIGHT) as (rig, _, _):
        small = new_client(rig)
        small.max_messagesize = 2049  # the listings leave three bytes
        async with small:
            number = ua.Variant((await Watcher.on(small)).id, Type.UInt32)
            listing = ua.NodeId(ids.Server), ua.NodeId(ids.Server_GetMonitoredItems), [number]
            table = ua.Variant("\n".join([HEADING, "6:00" + ";5" * 10, "7:00" + ";0" * 10]))
            upload = own("light"), own("light.schedule.upload"), [table]
            calls = [ua.CallMethodRequest(*each) for each in [*99 * [listing], upload]]
            *_, unchanged, changed = (await ask(small, "Call", MethodsToCall=calls)).Results
        assert unchanged.StatusCode.name == "BadResponseTooLarge"
        assert changed.StatusCode.name == "GoodResultsMayBeIncomplete"
        assert [output.Value for output in changed.OutputArguments] == [None] * 3
        assert rig.units["light"].applied
