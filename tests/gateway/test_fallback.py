import base64
import json
import socket

import pytest

from gateway.core.callers import Caller, Role
from gateway.core.state.folder import FolderTaken
from gateway.formats.problems import ConfigError
from gateway.service import running_file
from tests.support.rig import TOY, Rig, plant
from tests.support.waiting import until

SITE = "state: elsewhere" + TOY.replace("poll:", "mapping: toy.csv, poll:")
CALLER = Caller("test", Role.SERVICE, local=True)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    rig = Rig(tmp_path)
    rig.save(SITE, toy_csv="point\ntemperature")
    return rig


async def run(rig, fallback=True):
    """The devices that ran, and the alarm's message."""
    async with running_file(rig.path, fallback=fallback) as runtime:
        alarm = runtime.alarms.find(None, "fallback")
        return list(runtime.devices), alarm.active and alarm.message


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("site.yaml", ""),
        ("site.yaml", None),
        ("site.yaml", "version: 1\nstate: mistyped\nlines: ["),
        ("toy.csv", "point\nnonsense"),
        ("toy.csv", None),
    ],
)
async def test_the_last_site_runs_until_a_good_reload(rig, name, content):
    assert await run(rig) == (["toy1"], False)
    file = rig.folder / name
    file.unlink() if content is None else file.write_text(content)
    with pytest.raises(ConfigError):
        await run(rig, fallback=False)
    async with running_file(rig.path, fallback=True) as runtime:
        alarm, points = runtime.alarms.find(None, "fallback"), runtime.devices["toy1"].store.points
        assert "temperature" in points and "fan" not in points
        with pytest.raises(ConfigError):
            await runtime.reload(CALLER)
        assert alarm.active and name in alarm.message
        rig.save(SITE.replace("toy1", "toy2"), toy_csv="point\nfan")
        await runtime.reload(CALLER)
        assert not alarm.active
    rig.path.unlink()
    assert (await run(rig))[0] == ["toy2"]


async def test_a_refused_reload_is_not_the_last_site_that_ran(rig):
    async with running_file(rig.path, fallback=True) as runtime:
        rig.save("web: {listen: '127.0.0.1:$web'}\n" + SITE.replace("toy1", "toy2"))
        with pytest.raises(ConfigError, match="cannot change"):
            await runtime.reload(CALLER)
    with socket.create_server(("127.0.0.1", rig.ports["web"])):
        devices, alarm = await run(rig)
    assert devices == ["toy1"] and "the web server cannot start" in alarm


async def test_under_systemd_the_copy_is_found_without_the_sites_folder(rig, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(rig.folder / "unit"))
    await run(rig)
    (rig.folder / ".site.yaml.state").unlink()
    rig.path.unlink()
    assert (await run(rig))[0] == ["toy1"]


async def test_without_the_flag_no_copy_is_made_and_none_goes_stale(rig):
    await run(rig, fallback=False)
    assert not [*rig.folder.rglob("last_site.json"), *rig.folder.glob(".*")]
    await run(rig)
    rig.save(SITE.replace("toy1", "toy2"))
    await run(rig, fallback=False)
    rig.path.unlink()
    assert (await run(rig))[0] == ["toy2"]


async def test_the_copy_holds_no_value_of_a_variable(rig, monkeypatch):
    monkeypatch.setenv("SECRET", "hunter2")
    rig.save(SITE.replace("toy.csv", '"${SECRET}.csv"'), hunter2_csv="point\nfan")
    await run(rig)
    text = (rig.folder / "elsewhere/last_site.json").read_text()
    text += "".join(base64.b64decode(f).decode() for f in json.loads(text)["files"].values())
    assert "${SECRET}" in text and "hunter2" not in text


@pytest.mark.parametrize("copy", ["", '{"version": 2}', '{"version": 1, "files": 5}'])
async def test_with_a_bad_copy_both_faults_are_told(rig, copy):
    await run(rig)
    (rig.folder / "elsewhere/last_site.json").write_text(copy)
    rig.path.write_text("")
    with pytest.raises(ConfigError, match=r"(?s)the file is empty.*last_site\.json"):
        await run(rig)


async def test_neither_another_site_nor_a_second_gateway_gets_the_copy(rig):
    async with running_file(rig.path, fallback=True):
        for _ in range(2):
            with pytest.raises(FolderTaken):
                await run(rig)
            rig.path.write_text("")
    rig.path = rig.folder / "other.yaml"
    rig.path.write_text("state: elsewhere")
    with pytest.raises(ConfigError, match="`version` is missing"):
        await run(rig)


async def test_the_command_takes_the_flag(tmp_path):
    async with plant(tmp_path, TOY) as rig:
        await run(rig)
        rig.save(TOY.replace("poll", "pol"))
        async with rig.process("--fallback") as gateway:
            await until(lambda: "toy1 is online" in gateway.output)
    assert "alarm: The last good site runs" in gateway.output
