"""node-opcua-client as the independent client."""

import asyncio
import json

from gateway.core.callers import Role
from gateway.core.state.users import Users
from tests.support.command import gateway
from tests.support.opcua import CLOSED, OPEN, PASSWORD, url
from tests.support.rig import ENVIRONMENT, ROOT, TOY, plant, run
from tests.support.waiting import until

PEERS = ROOT / "tests/peers"
FIVE = """
lines:
  a: {port: $tmp/a, devices: {heat: {driver: art01, address: 5}}}
  b: {port: $tmp/b, devices: {boiler: {driver: rtm03, address: 1}}}
  c:
    port: $tmp/c
    devices:
      pool: {driver: navigator, address: 1, options: {model: master, access_code: "1A2B3C4D"}}
  d: {port: $tmp/d, devices: {light: {driver: pwm}}}
  e: {port: $tmp/e, devices: {oxy: {driver: on2, address: "0A1B2C3D4E5F"}}}
  f: {port: $tmp/f, devices: {toy1: {driver: toy, address: 1}}}
"""


async def scada(rig, **plan):
    assert (PEERS / "node_modules").is_dir(), (
        "run npm install --no-package-lock --prefix tests/peers"
    )
    plan |= {"url": url(rig), "folder": str(rig.folder / "scada")}
    # The library keeps files of its own under the home folder.
    home = dict.fromkeys(("HOME", "XDG_CONFIG_HOME"), str(rig.folder))
    code, output, errors = await run(
        "node", PEERS / "scada.js", json.dumps(plan), env=ENVIRONMENT | home
    )
    assert code == 0, errors
    return json.loads(output)


async def test_an_open_server_just_works(tmp_path):
    async with plant(tmp_path, OPEN + TOY) as rig, rig.gateway():
        writes = [["toy1.limit.low", "Double", v] for v in (22.5, 95)]
        writes += [["toy1.limit.low", "String", "23"], ["toy1.temperature", "Double", 1]]
        report = await scada(rig, writes=writes)
        assert "refused" not in report
        assert report["writes"] == [
            ["Good", 22.5],
            ["BadOutOfRange", 22.5],
            ["BadTypeMismatch", 22.5],
            ["BadNotWritable", 21.5],
        ]
        assert rig.units["toy1"].writes == [["set", "settings", "22.5", "30.0"]]


async def test_all_five_drivers_over_an_encrypted_channel(tmp_path):
    writes = [
        ["heat.valve.manual", "Boolean", True],
        ["boiler.circuit1.curve.base_temperature", "Double", 41],
        ["pool.water.setpoint", "Float", 27.5],
        ["light.channel1.brightness", "Int16", 35],
        ["oxy.settings.work_concentration", "Double", 95],
    ]
    async with plant(tmp_path, CLOSED + FIVE) as rig:
        Users(tmp_path / "state").add("anna", PASSWORD, Role.OPERATOR)
        rig.units["toy1"].set("overheat", True)
        async with rig.gateway(wait=False) as runtime:
            await until(lambda: all(d.health.online for d in runtime.devices.values()), timeout=60)
            working = asyncio.create_task(
                scada(
                    rig,
                    browse=True,
                    user="anna",
                    password=PASSWORD,
                    writes=writes,
                    alarm="overheat",
                    call=["heat.archive", "heat.archive.read", None, None, 3],
                    history=[
                        "light.channel1.brightness",
                        "heat/Archives/archive.read.temperature1",
                    ],
                )
            )
            rejected = tmp_path / "state/pki/rejected"
            await until(lambda: working.done() or any(rejected.glob("*.der")), timeout=90)
            for file in rejected.glob("*.der"):
                await gateway("cert", "trust", rig.path, file.stem)
            report = await working

        assert "rejected by server" in report["refused"]
        assert report["wrong"] == []
        excused = {
            "BadNotSupported",
            "BadNotReadable",
            "BadOutOfService",
            "BadWaitingForInitialData",
        }
        assert report["notGood"].keys() <= excused, report["notGood"].get("Good")
        found = set(report["good"]).union(*report["notGood"].values())
        for device in runtime.site.devices:
            assert {f"ns=2;s={device.name}.{row.point}" for row in device.rows} <= found
        assert len(report["good"]) > 20 * len(report["notGood"].get("BadWaitingForInitialData", ()))

        assert report["writes"] == [["Good", value] for _, _, value in writes]
        for name, _, value in writes:
            device, _, point = name.partition(".")
            assert rig.units[device].held()[point] == value
        assert (report["acknowledged"], report["alarm"]) == ("Good", [[True, False], [True, True]])
        assert (report["call"]["status"], len(report["call"]["time"])) == ("Good", 3)
        brightness, archived = report["history"].values()
        assert brightness[-2:] == [35, None]  # it asks for bounds, and tomorrow has none
        assert archived[-3:] == report["call"]["temperature1"]
