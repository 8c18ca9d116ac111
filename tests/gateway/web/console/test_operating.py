"""Actions, backups, plots and pauses, driven in Chromium."""

import re
from pathlib import Path

import pytest
from playwright.async_api import expect

from southbound import Records, Refused
from tests.gateway.web.console.test_console import MARKUP, button, log_in
from tests.support.rig import TOY
from tests.support.toy import ToyDriver

pytestmark = pytest.mark.asyncio(loop_scope="session")

SITE = (
    "history: {}"
    + TOY.replace("poll:", "mapping: toy.csv, poll:")
    + "  lamps: {port: $tmp/lamps, devices: {lights: {driver: pwm}}}\n"
    + "  pool: {port: $tmp/pool, devices: {pool1: {driver: navigator, address: 1,"
    + " options: {model: master, access_code: 1A2B3C4D}}}}\n"
)
MAPPING = "point,access,history\ntemperature,r,yes\nlimit.low,rw,\nfan,r,\n"


def chosen(name, text):
    return {"name": name, "mimeType": "text/plain", "buffer": text.encode()}


async def downloaded(page, control):
    async with page.expect_download() as download:
        await control.click()
    return Path(await (await download.value).path()).read_bytes()


async def test_operate_a_site_without_a_terminal(console, browse):
    async with console(SITE, toy_csv=MAPPING) as site, browse(site.url) as page:
        dialog, job, toy = page.get_by_role("dialog"), page.locator(".job"), site.rig.units["toy1"]
        await log_in(page, site, "sara")

        await page.goto(f"{site.url}/#/actions/toy1")
        await button(page, "Run sample").click()
        await page.get_by_label("How many").fill("2")
        await page.keyboard.press("Enter")
        await expect(job.locator("tbody tr")).to_have_text(["21.5No"] * 2)
        assert (await downloaded(page, button(page, "CSV"))).endswith(b"overheat\n21.5,0\n21.5,0\n")

        await page.get_by_role("link", name="Backup").click()
        backup = (await downloaded(page, button(page, "Save a backup"))).decode()
        toy.state |= {"limit.low": 10.0, "fan": 1}
        await page.locator("input[type=file]").set_input_files(chosen(MARKUP, backup))
        await expect(job.locator("h2")).to_have_text(f"Difference from {MARKUP}")
        await expect(job.locator('[data-key="fan"]')).to_contain_text("Left alone")
        await button(page, "Restore 1 setting…").click()
        assert toy.writes == []
        await button(page, "Write").click()
        await expect(job).to_contain_text("1 setting was restored")
        assert (toy.state["limit.low"], toy.state["fan"]) == (20, 1)

        await page.goto(f"{site.url}/#/actions/lights")
        await button(page, "Run schedule.upload").click()
        day = f"6:00{',20' * 10}\n18:00{',80' * 10}\n"
        await dialog.locator("input").set_input_files(chosen("day.csv", day))
        await button(page, "Review").click()
        await expect(dialog.locator(".trace")).to_have_count(10)
        await expect(dialog).to_contain_text("Cannot be undone")
        await dialog.locator(".chart").press("Home")
        await expect(dialog.locator(".legend .key").first).to_have_text("Channel 150 %")
        assert site.runtime.devices["lights"].totals.commands == 0
        await page.keyboard.press("Escape")

        session = {"enabled": True, "days": 7, "start": 22 * 60, "duration": 180}
        wanted = {f"filtration.session1.{name}": value for name, value in session.items()}
        for name, value in wanted.items():
            site.rig.units["pool1"].set(name, value)
        await site.runtime.devices["pool1"].read_now(wanted)
        await page.goto(f"{site.url}/#/pictures/pool1")
        days = page.locator(".week details", has_text="22:00–01:00").locator("summary span")
        await expect(days).to_have_text(["Mon", "Sun"])
        site.rig.unplug("pool")
        await expect(page.locator(".picture")).to_contain_text("Not drawn in full")
        await expect(page.locator(".week")).to_have_count(0)

        await page.goto(f"{site.url}/#/line/bus")
        await button(page, "Pause…").click()
        await button(page, "Pause").click()
        await expect(page.get_by_text("The port is free.")).to_be_visible()
        assert (await downloaded(page, button(page, "Download"))).startswith(b"PK")
        await button(page, "Resume now").click()
        await dialog.get_by_role("button", name="Resume now").click()
        await expect(page.locator(".title .badge")).to_have_text("Open")

        await page.goto(f"{site.url}/#/history/toy1")
        csv = await downloaded(page, page.get_by_role("link", name="CSV"))
        assert re.search(rb",21.5,good,.*,,stale,", csv, re.DOTALL)

        rows = [[0, 1, 2, 2, False], [10, 2, 2, 2, False], [20, 2, 2, None, True]]
        rows += [[30, None, None, None, True], [40, 3, 3, 3, False]]
        plotted = {"from": 0, "to": 50, "step": 10}
        plotted["points"] = [{"name": "temperature", "rows": rows}]
        await page.route("**/history?*", lambda route: route.fulfill(json=plotted))
        await button(page, "Week").click()
        pieces = re.compile(r"^M[^M]+H[^M]+H[\d.]+M[^MH]+M[^M]+H[\d.]+$")
        await expect(page.locator(".trace")).to_have_attribute("d", pieces)


async def test_what_is_incomplete_says_so_and_why(console, monkeypatch, browse):
    async def sample(self, link, count):
        return Records([{"temperature": 20.0, "overheat": False}], "a page was damaged")

    async def read(self, link, block, whole=ToyDriver.read):
        if block is self.block_of["fan"]:
            raise Refused("not now")
        return await whole(self, link, block)

    monkeypatch.setattr(ToyDriver, "sample", sample)
    async with console() as site, browse(f"{site.url}/#/actions/toy1") as page:
        warning = page.locator(".job .notice.warn")
        await log_in(page, site, "otto")
        await button(page, "Run sample").click()
        await page.keyboard.press("Enter")
        await expect(warning).to_have_text("The result may be incomplete: a page was damaged")

        monkeypatch.setattr(ToyDriver, "read", read)
        await page.get_by_role("link", name="Backup").click()
        async with page.expect_download() as download:
            await button(page, "Save a backup").click()
        assert (await download.value).suggested_filename.endswith("-incomplete.yaml")
        await expect(warning).to_contain_text("is incompletetoy1: refused: not now")
