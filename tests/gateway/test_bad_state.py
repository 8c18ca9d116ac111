"""A file that cannot be used stops only what needs it."""

import asyncio
import logging
import os
from pathlib import Path

import pytest

from gateway.config.load import load_site
from gateway.config.sections.opcua import OpcUaSection
from gateway.core.alarms import system as system_alarms
from gateway.core.alarms.system import SystemAlarm
from gateway.core.state import folder as state_folder
from gateway.core.state.folder import FolderTaken, StateFolder
from gateway.core.state.lock import is_held
from gateway.opcua.certificates import Pki
from gateway.opcua.tasks import start_task
from gateway.service import running
from tests.support.opcua import connected
from tests.support.rig import TOY, plant
from tests.support.waiting import until

SITE = """
modbus: {listen: '127.0.0.1:$modbus'}
opcua: {listen: '127.0.0.1:$opcua', security: [none], anonymous: read}
web: {listen: '127.0.0.1:$web', tls: true}
""" + TOY.replace("poll:", "mapping: toy.csv, poll:")
MAPPING = "point,register,type,scale,history\ntemperature,0,int16,0.1,yes"


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(system_alarms, "RETRY_PERIOD", 0.05)
    monkeypatch.setattr(state_folder, "WATCH_PERIOD", 0.05)


def alarms(runtime):
    return {a.name: a.message for a in runtime.alarms.retained if a.active and not a.device}


async def modbus_answers(rig):
    reader, writer = await asyncio.open_connection("127.0.0.1", rig.ports["modbus"])
    writer.write(bytes.fromhex("0001 0000 0006 01 03 0000 0001"))
    reply = await reader.readexactly(9)
    writer.close()
    return reply[7:] == b"\x03\x02"


async def test_empty_files_raise_alarms_until_they_are_restored(tmp_path):
    state = tmp_path / "state"
    Pki(state).identity(OpcUaSection())
    key = (state / "pki/own/key.pem").read_bytes()
    for name in ("pki/own/key.pem", "web-key.pem", "web-certificate.pem", "users.json"):
        (state / name).write_bytes(b"")
    async with plant(tmp_path, SITE, toy_csv=MAPPING) as rig, rig.gateway() as runtime:
        raised = alarms(runtime)
        assert set(raised) == {"opcua", "console", "users"}
        assert "key.pem: cannot be used: it is empty" in raised["opcua"]
        assert "web-key.pem: one of them is empty" in raised["console"]
        assert "users.json: cannot be read" in raised["users"]
        assert runtime.healthy and await modbus_answers(rig)
        await until((state / "history.sqlite").exists)

        (state / "pki/own/key.pem").write_bytes(key)
        (state / "web-key.pem").unlink()
        (state / "users.json").unlink()
        await until(lambda: not alarms(runtime))
        async with connected(rig) as client:
            assert not await client.get_node("ns=2;s=/Alarms/users/ActiveState/Id").read_value()
            SystemAlarm(runtime.alarms, "late.comer", "Declared late").show("a cause")
            assert await client.get_node("ns=2;s=/Alarms/late.comer/ActiveState/Id").read_value()


async def test_a_folder_that_cannot_be_made_stops_no_polling(tmp_path):
    (tmp_path / "disk").symlink_to("unmounted")
    site = "state: disk/state" + SITE
    async with plant(tmp_path, site, toy_csv=MAPPING) as rig, rig.gateway() as runtime:
        assert {"state", "control", "console", "opcua"} <= set(alarms(runtime))
        assert str(tmp_path / "disk/state") in alarms(runtime)["state"]
        assert runtime.healthy and await modbus_answers(rig)
        (tmp_path / "unmounted").mkdir()
        await until(lambda: not alarms(runtime))
        with pytest.raises(FolderTaken):
            async with running(load_site(rig.path)):
                pass


def test_a_read_only_folder_without_a_lock_file_still_takes_one_gateway(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(Path, "touch", refuse)
    monkeypatch.setattr(os, "access", lambda *_: False)
    with StateFolder(tmp_path, Path("one.yaml")) as folder:
        assert folder.defect() == "it is read-only"
        with pytest.raises(FolderTaken), StateFolder(tmp_path, Path("two.yaml")):
            pass
    assert not is_held(tmp_path)


async def test_a_task_of_one_client_does_not_fail_unseen(caplog):
    async def work():
        raise LookupError("a bug")

    failed = asyncio.Event()
    start_task("subscription", work(), failed.set)
    await asyncio.wait_for(failed.wait(), 20)
    assert [(r.levelno, str(r.exc_info[1])) for r in caplog.records] == [(logging.ERROR, "a bug")]
