"""Setting up lines and devices through the API."""

import asyncio
import json
import os

import pytest

from gateway.commissioning.setup import files, forms
from gateway.config.load import load_site
from gateway.config.mapping.columns import COLUMNS
from gateway.config.sections.site_file import DeviceSection, LineSection
from gateway.translation import texts_for
from southbound import load_driver
from tests.support.rig import BUILT_IN
from tests.support.setup import ON, TWO, applied, change, edit, refused, scanned, snapshot, upload

COMMENTED = """
modbus: {listen: '127.0.0.1:$modbus'}
lines:
  bus:  # the boiler house
    port: $tmp/bus
    devices:
      # serviced in May
      toy1: {driver: toy, address: 1, mapping: m.csv, unit: 1, poll: 100ms}  # by the door
"""


async def test_a_preview_changes_nothing_and_an_edit_keeps_comments_and_is_undone(console):
    async with console(COMMENTED, web=ON, m_csv="point,register\nstatus.online,0\n") as site:
        before = site.rig.path.read_text()
        wish = change(device="toy1", rename="door", unit="7", description="Котёл: №1")
        seen = await applied(edit(site, wish, preview=True))
        assert site.rig.path.read_text() == before
        assert not seen["applied"]
        moved = {"kind": "moved", "device": "door", "point": "status.online"}
        assert seen["effects"] == [moved | {"old": "1:0", "new": "7:0"}]

        await applied(edit(site, wish, revision=seen["revision"]))
        assert site.rig.path.read_text() == before.replace("toy1:", "door:").replace(
            "unit: 1, poll: 100ms}", 'unit: 7, poll: 100ms, description: "Котёл: №1"}'
        )
        assert site.runtime.devices["door"].plan.section.unit == 7
        entry = next(
            e for e in site.runtime.audit.recent if (e.what, e.device) == ("setup", "door")
        )
        assert (entry.who, entry.new["unit"], entry.outcome) == ("web sara", "7", "ok")

        assert (await site.get("setup", user="sara"))["undo"]
        await applied(site.ask("setup/undo", {}, user="sara"))
        assert site.rig.path.read_text() == before
        assert list(site.runtime.devices) == ["toy1"]


async def test_lines_and_devices_come_and_go(console):
    async with console(web=ON) as site:
        port = f"listen://127.0.0.1:{site.rig.ports['modem']}"
        device = {"driver": "toy", "address": "3", "unit": "3"}
        await applied(
            edit(
                site,
                {"op": "add", "line": "far", "keys": {"port": port}},
                {"op": "add", "line": "far", "device": "toy3", "keys": device},
                change(line="bus", rename="near", timeout="300ms"),
            )
        )
        assert site.runtime.lines["near"].plan.settings.timeout == 0.3
        assert site.runtime.devices["toy3"].line == "far"
        gone = {"op": "remove", "device": "toy1"}, {"op": "remove", "line": "far"}
        await applied(edit(site, *gone))
        assert (await site.get("status"))["lines"]["total"] == 0
        assert load_site(site.rig.path).lines == ()


async def test_a_bad_edit_changes_nothing_even_after_a_good_one(console):
    async with console(TWO, web=ON) as site:
        before = snapshot(site)
        for bad, cause in (
            (change(device="toy2", unit="999"), "`toy2.unit` is too high"),
            (change(device="toy2", address="1"), "same address as toy1"),
            (change(device="toy2", rename="toy1"), "already a device named toy1"),
            (change(device="toy2", pol="1s"), "did you mean `poll`"),
            (change(device="toy9", poll="1s"), "there is no device"),
            ({"op": "add", "line": "empty", "keys": {"port": "tcp://127.0.0.1:1"}}, "devices"),
        ):
            reply = edit(site, change(device="toy1", description="good"), bad, preview=False)
            assert cause in await refused(reply, 422)
            assert snapshot(site) == before
        assert site.runtime.audit.recent[-1].outcome == "invalid value"


async def test_an_edit_on_disk_is_neither_overwritten_nor_applied_unseen(console):
    async with console(web=ON) as site:
        path, wish = site.rig.path, change(device="toy1", description="mine")
        seen = (await site.get("setup", user="sara"))["revision"]
        path.write_text(text := path.read_text() + "# a remark\n")
        assert "has changed since" in await refused(edit(site, wish, revision=seen), 409)
        assert path.read_text() == text
        await applied(edit(site, wish))
        assert "# a remark" in path.read_text()

        path.write_text(text := path.read_text().replace("unit: 1", "unit: 9"))
        about = await site.get("setup", user="sara")
        assert (about["running"], about["undo"]) == (False, False)
        for attempt in (
            edit(site, change(device="toy1", description="again")),
            upload(site, "toy1", "point\n"),
            site.ask("setup/undo", {}, user="sara"),
        ):
            assert "reload the site first" in await refused(attempt, 409)
        assert (path.read_text(), site.runtime.devices["toy1"].plan.section.unit) == (text, 1)


@pytest.mark.parametrize("moment", ["before", "after"])
async def test_an_edit_that_races_the_save_wins_and_does_not_run(console, monkeypatch, moment):
    async with console(web=ON) as site:
        path, replace, raced = site.rig.path, files.replace_if_unchanged, []

        def race(file, *contents, **options):
            first = file == path and not raced
            done = moment == "after" and replace(file, *contents, **options)
            if first:
                raced.append(path.read_text().replace("unit: 1", "unit: 9"))
                path.write_text(raced[0])
            return done if moment == "after" else replace(file, *contents, **options)

        monkeypatch.setattr(files, "replace_if_unchanged", race)
        running = site.runtime.site
        await refused(upload(site, "toy1", "point,register\nstatus.online,5\n"), 409)
        assert path.read_text() == raced[0]
        assert site.runtime.site is running
        # The mapping is there exactly if the site file names it.
        assert (path.parent / "toy1.csv").exists() == ("toy1.csv" in raced[0])


async def test_a_full_disk_leaves_both_files_and_the_last_version(console, monkeypatch):
    async with console(web=ON) as site:
        original = site.rig.path.read_text()
        await applied(edit(site, change(device="toy1", description="first")))
        before, replace = snapshot(site), files.replace_if_unchanged

        def full(file, *contents, **options):
            if file == site.rig.path:
                raise OSError(28, "No space left on device")
            return replace(file, *contents, **options)

        with monkeypatch.context() as patch:
            patch.setattr(files, "replace_if_unchanged", full)
            assert "No space" in await refused(upload(site, "toy1", "point\nstatus.age\n"), 409)
        assert snapshot(site) == before
        await applied(site.ask("setup/undo", {}, user="sara"))
        assert site.rig.path.read_text() == original


async def test_two_edits_at_once_both_stay(console):
    async with console(TWO, web=ON) as site:
        wishes = (change(device=name, description=f"is {name}") for name in ("toy1", "toy2"))
        await asyncio.gather(*(applied(edit(site, wish)) for wish in wishes))
        descriptions = [device.section.description for device in load_site(site.rig.path).devices]
        assert descriptions == ["is toy1", "is toy2"]


async def test_a_site_whose_folder_is_its_state_folder_is_saved(console):
    async with console("state: ." + TWO, web=ON) as site:
        await applied(upload(site, "toy1", "point\nstatus.age\n"))
        assert "mapping: toy1.csv" in site.rig.path.read_text()
        await refused(edit(site, change(device="toy2", mapping="users.json")), 422)


async def test_a_read_only_folder_says_so(console, monkeypatch):
    async with console(web=ON) as site:
        # Root may write anywhere, so permissions would not do.
        monkeypatch.setattr(os, "access", lambda path, mode: path != site.rig.folder)
        assert not (await site.get("setup", user="sara"))["writable"]
        assert "read-only" in await refused(edit(site, change(device="toy1", unit="2")), 409)
        assert "read-only" in await refused(upload(site, "toy1", "point\n"), 409)


async def test_forms_have_every_declared_key(console):
    async with console(web=ON) as site:
        about = await site.get("setup/forms", user="sara")
    line, device = ({key["name"]: key for key in about[kind]} for kind in ("line", "device"))
    assert line.keys() == LineSection.model_fields.keys() - {"devices"}
    assert device.keys() == DeviceSection.model_fields.keys() - {"options"}
    assert (line["parity"]["choices"], line["allow"]["kind"]) == (["none", "even", "odd"], "list")
    assert [device[key]["default"] for key in ("poll", "write_budget")] == ["1s", "60/min"]
    navigator = next(kind for kind in about["drivers"] if kind["name"] == "navigator")
    code = next(key for key in navigator["options"] if key["name"] == "access_code")
    assert (code["kind"], code["required"]) == ("secret", True)
    assert forms.device_keys()["service"].locked


def test_each_key_option_and_column_is_described_in_russian():
    keys = [*forms.line_keys().values(), *forms.device_keys().values()]
    texts = [(None, key.description) for key in keys]
    texts += [(None, column.plain_meaning) for column in COLUMNS.values()]
    for kind in map(load_driver, BUILT_IN):
        texts += [(kind, key.description) for key in forms.option_keys(kind).values()]
    assert [text for kind, text in texts if not texts_for("ru", kind).find(text)] == []


async def test_a_scan_of_a_held_port_finds_the_neighbour_between_the_polls(console):
    async with console(TWO, web=ON) as site:
        await applied(edit(site, {"op": "remove", "device": "toy2"}))
        scan = await scanned(site, line="bus", addresses="1-2")
        assert (scan["held"], scan["state"]) == (True, "done")
        assert [found["address"] for found in scan["found"]] == [2]
        assert site.runtime.devices["toy1"].totals.errors.total() == 0
        found = {"op": "add_found", "scan": scan["id"], "index": 0, "device": "second"}
        assert "another scan" in await refused(edit(site, found | {"scan": "old"}), 409)
        await applied(edit(site, found))
        assert [device.name for device in site.runtime.lines["bus"].devices] == ["toy1", "second"]
        assert site.runtime.devices["second"].plan.section.serial_number == "T2"
        assert (await site.get("setup/scan", user="sara"))["scan"]["found"][0]["added"]


async def test_a_scan_shows_progress_runs_alone_and_frees_its_port_when_stopped(console):
    async with console(web=ON) as site:
        port = site.rig.ports["modem"]
        wish = {"port": f"listen://127.0.0.1:{port}", "drivers": ["on2"]}
        await scanned(site, until=lambda scan: 0 < scan["done"] < scan["total"], **wish)
        assert "under way" in await refused(site.ask("setup/scan", wish, user="sara"), 503)
        stopped = await site.get("setup/scan", user="sara", method="DELETE")
        assert stopped["scan"]["state"] == "cancelled"
        (await asyncio.start_server(print, "127.0.0.1", port)).close()
        assert "setup scan" in json.dumps(list(site.runtime.audit.recent))
