"""The console, driven in Chromium."""

import asyncio
import contextlib
import re
from datetime import datetime

import pytest
from playwright.async_api import expect

from tests.support.command import one_device
from tests.support.rig import TOY, plant

pytestmark = pytest.mark.asyncio(loop_scope="session")

MARKUP = "<img src=x><b>hi"
PHONE = {"width": 360, "height": 740}
POOL = f"""
modbus: {{listen: '127.0.0.1:$modbus'}}
lines:
  pool:
    port: $tmp/pool
    devices:
      pool1:
        driver: navigator
        address: 1
        unit: 1
        description: "{MARKUP}"
        options: {{model: master, access_code: 1A2B3C4D}}
"""


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def row(page, point):
    return page.locator(f'tr[data-point="{point}"]')


async def go(page, view):
    await page.get_by_role("navigation").get_by_role("link", name=view).click()
    await expect(page.get_by_role("heading", level=1)).to_have_text(view)


async def fill_in_login(page, user, password):
    await page.get_by_label("User name").fill(user)
    await page.get_by_label("Password").fill(password)
    await page.keyboard.press("Enter")


async def log_in(page, site, user):
    await button(page, "Log in").click()
    await fill_in_login(page, user, site.password)
    await expect(page.locator("#account")).to_contain_text(user)


async def test_watch_a_value_log_in_write_and_see_the_frame(console, browse):
    async with console(POOL) as site, browse(site.url) as page:
        pool = site.rig.units["pool1"]
        await expect(page.get_by_text("Simulated devices")).to_be_hidden()
        site.runtime.simulated = True
        await expect(page.get_by_text("Simulated devices")).to_be_visible()
        await expect(page.locator(".lines tbody tr")).to_contain_text("1 of 1")
        await page.locator("a.device", has_text=MARKUP).click()

        voltage = row(page, "supply.voltage1")
        for volts in (201, 243):
            pool.set("supply.voltage1", volts)
            await expect(voltage.locator(".value")).to_have_text(f"{volts} V")
        await expect(voltage.locator(".quality")).to_have_text("Good")
        await expect(voltage.locator(".age")).to_have_text(re.compile(r"\d+ s"))
        await expect(voltage.locator(".register code")).to_have_text("17")
        await expect(row(page, "command.stop").locator(".register div")).to_have_text(
            ["1201bool on change", "1151bool button", "1201coil on change", "1151coil button"]
        )
        await expect(voltage.locator(".trend path")).to_have_attribute("d", re.compile("L"))

        pool.set("display.line1", MARKUP)
        await expect(row(page, "display.line1").locator(".value")).to_have_text(MARKUP)
        await expect(page.locator("main img")).to_have_count(0)

        await page.get_by_label("Search points").fill("WATER.set")
        await expect(page.locator("tr[data-point]:visible")).to_have_count(1)
        await expect(page.locator(".points button.changes")).to_have_count(0)

        await log_in(page, site, "otto")
        await button(page, "Edit water.setpoint").click()
        await page.get_by_label("New value").fill("99")
        await button(page, "Review").click()
        await expect(page.get_by_role("dialog")).to_contain_text("The range is 0, or 15 to 50")
        await page.get_by_label("New value").fill("20,000")
        await button(page, "Review").click()
        await expect(page.get_by_role("dialog")).to_contain_text("could be 20000 or 20.000")
        await page.get_by_label("New value").fill("27,45")
        await button(page, "Review").click()
        await expect(page.locator(".change")).to_contain_text("27.5 °C")
        assert not pool.applied
        await button(page, "Write").click()
        await expect(row(page, "water.setpoint").locator(".value")).to_have_text("27.5 °C")
        assert list(pool.applied) == [("water.setpoint", 27.5)]

        await go(page, "Traffic")
        await page.get_by_label("Filter frames").fill(b"275".hex(" "))
        frame = page.locator(".frames tr.out:visible")
        await expect(frame.locator(".meaning")).to_contain_text("water")
        await expect(frame.locator(".hex")).to_contain_text(b"xxxxxxxx".hex(" "))
        async with page.expect_download() as download:
            await page.get_by_role("link", name="Download").click()
        text = (await (await download.value).path()).read_text(encoding="utf-8")
        assert (await frame.locator(".hex").text_content()).lower() in text
        await page.get_by_label("Filter frames").fill(b"572".hex(" ") + " water")
        await expect(frame).to_have_count(0)

        await go(page, "Audit log")
        entry = re.compile(r"web otto.*pool1.*water\.setpoint.*→ 27\.5.*Done")
        await expect(page.locator(".audit tbody tr")).to_have_text(entry)
        _, plc = await asyncio.open_connection("127.0.0.1", site.rig.ports["modbus"])
        await go(page, "Clients")
        clients = [re.compile("Modbus TCP127.0.0.1"), re.compile("Web.*otto")]
        await expect(page.locator(".clients tbody tr")).to_have_text(clients)
        plc.close()


async def test_commands_choices_refusals_alarms_and_reload(console, browse):
    async with console() as site, browse(f"{site.url}/#/device/toy1") as page:
        toy, dialog = site.rig.units["toy1"], page.get_by_role("dialog")
        await log_in(page, site, "sara")
        for answer in ("Cancel", "Send command"):
            await button(page, "Run command.ring").click()
            await button(page, answer).click()
        await expect(page.get_by_role("status")).to_contain_text("toy1 took command.ring")
        assert list(toy.applied) == [("command.ring", True)]

        for steps in ([], ["Review"]):
            await button(page, "Edit fan").press("Enter")
            for step in steps:
                await button(page, step).press("Enter")
                await expect(button(page, "Write")).to_be_visible()
            await page.keyboard.press("Escape")
            await expect(dialog).to_have_count(0)
            await expect(button(page, "Edit fan")).to_be_focused()

        toy.on_set = "no"
        await button(page, "Edit fan").click()
        await page.get_by_label("New value").select_option(label="On")
        await button(page, "Review").click()
        await button(page, "Write").click()
        await expect(dialog).to_contain_text("Refusedthe toy says no")
        await button(page, "Close").click()
        await expect(row(page, "fan").locator(".value")).to_have_text("Off")

        toy.set("overheat", True)
        await expect(row(page, "overheat").locator(".quality")).to_have_text("Alarm")
        await go(page, "Alarms")
        await button(page, "Acknowledge").click()
        await page.get_by_label("Comment").fill(MARKUP)
        await page.keyboard.press("Enter")
        await expect(page.locator(".alarms")).to_contain_text(f"by web sara: {MARKUP}")
        toy.set("overheat", False)
        await expect(page.get_by_text("No alarms")).to_be_visible()

        await go(page, "Overview")
        site.save(TOY.replace("poll", "pol"))
        await button(page, "Reload site").click()
        await button(page, "Reload").click()
        await expect(dialog).to_contain_text(re.compile(r"runs on as it was.*site\.yaml:\d+"))
        site.save(TOY.replace("toy1", "renamed"))
        await button(page, "Reload").click()
        await expect(page.locator("a.device h3")).to_have_text("renamed")


async def test_stale_values_and_a_lost_gateway_are_marked_until_they_return(tmp_path, browse):
    async with plant(tmp_path, "web: {listen: '127.0.0.1:$web'}" + TOY) as rig:
        url = f"http://127.0.0.1:{rig.ports['web']}/#/device/toy1"
        async with contextlib.AsyncExitStack() as later:
            async with rig.gateway():
                page = await later.enter_async_context(browse(url))
                value = row(page, "temperature").locator(".value b")
                quality = row(page, "temperature").locator(".badge")
                lost = page.get_by_text("No connection to the gateway")
                await expect(quality).to_have_text("Good")
                rig.unplug("bus")
                await expect(quality).to_have_text("Stale")
                await expect(value).to_have_css("text-decoration-line", "line-through")
                await expect(page.get_by_text("The device is offline")).to_be_visible()
                await rig.plug_in("bus")
                await expect(value).to_have_css("text-decoration-line", "none")
            await expect(lost).to_be_visible()
            await expect(quality).to_be_hidden()
            await expect(value).to_have_css("text-decoration-line", "line-through")
            async with rig.gateway():
                await expect(lost).to_be_hidden()
                await expect(quality).to_be_visible()
                await page.route("**/api/**", lambda route: None)  # silence, as from a pulled cable
                await expect(lost).to_be_visible()


async def test_on_a_phone_behind_a_login_a_viewer_sees_all_and_changes_nothing(console, browse):
    async with (
        console(POOL, web="hosts: [gateway.example]") as site,
        browse(site.url, PHONE) as page,
    ):

        async def fits():
            assert await page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
            await expect(page.locator("button.changes")).to_have_count(0)

        await fill_in_login(page, "vera", "not her password")
        await expect(page.get_by_role("dialog")).to_contain_text("wrong user name or password")
        await expect(page.locator("main")).to_be_empty()
        await fill_in_login(page, "vera", site.password)
        site.rig.units["pool1"].set("error_code", 3)
        await page.locator("a.device", has_text="1 alarm").click()
        await page.get_by_label("Addresses").check()
        await expect(row(page, "mode").locator(".register")).to_be_visible()
        await fits()
        for view in ("Alarms", "Traffic", "Clients", "Audit log", "Overview"):
            await go(page, view)
            await fits()

        await button(page, "Light or dark").click()
        await page.reload()
        await expect(page.locator("html")).to_have_css("color-scheme", "dark")
        await expect(page.locator("a.device")).to_be_visible()
        site.runtime.users.remove("vera")
        await expect(page.get_by_role("dialog")).to_contain_text("Your login has ended")
        await expect(page.locator("main")).to_be_empty()


async def test_a_clock_is_shown_and_set_in_the_sites_time(console, browse):
    lines = "timezone: Asia/Tokyo" + TOY.replace("toy1: {driver: toy", "heat: {driver: art01")
    async with console(lines) as site, browse(f"{site.url}/#/device/heat") as page:
        await log_in(page, site, "otto")
        for typed in ("2031-05-06T07:08:09", None):
            await button(page, "Edit clock").click()
            if typed:
                await page.get_by_label("Set to the gateway's time").uncheck()
                await page.get_by_label("New time in Asia/Tokyo").fill(typed)
            await button(page, "Review").click()
            await button(page, "Write").click()
            await expect(page.get_by_role("dialog")).to_have_count(0)
            wanted = datetime.now(site.runtime.site.timezone).replace(tzinfo=None)
            wanted = datetime.fromisoformat(typed) if typed else wanted
            assert abs(site.rig.units["heat"].held()["clock"] - wanted).total_seconds() < 120
            if typed:
                await expect(row(page, "clock")).to_contain_text("2031-05-06 07:0")


async def test_a_large_site_is_paged_and_searched(console, browse):
    more = "".join(f"      toy{n}: {{driver: toy, address: {n}}}\n" for n in range(2, 27))
    async with console(TOY + more) as site, browse(site.url) as page:
        names = page.locator("a.device h3")
        await expect(names).to_have_count(24)
        await button(page, "Next").click()
        await expect(names).to_have_text(["toy25", "toy26"])
        await page.get_by_label("Search devices").fill("toy17")
        await expect(names).to_have_text(["toy17"])
        await button(page, "Offline").click()
        await expect(page.get_by_text("Nothing matches")).to_be_visible()


async def test_a_write_that_cannot_be_undone_says_so_in_its_row_and_its_confirmation(
    console, browse
):
    point = "settings.pressure_sensor"
    async with console(one_device("on2")) as site, browse(site.url) as page:
        await page.locator("a.device").click()
        await log_in(page, site, "otto")
        await expect(page.locator("tr[data-point]", has_text="Cannot be undone")).to_have_count(1)
        await expect(row(page, point)).to_contain_text("Cannot be undone")
        await button(page, f"Edit {point}").click()
        await button(page, "Review").click()
        await expect(page.get_by_role("dialog")).to_contain_text("Cannot be undone")


async def test_a_russian_browser_finds_a_symbol_among_folded_groups_and_can_switch(console, browse):
    async with console(one_device("rtm03")) as site, browse(site.url, locale="ru-RU") as page:
        await expect(page.get_by_role("heading", level=1)).to_have_text("Обзор")
        await page.locator("a.device").click()
        base = row(page, "circuit1.curve.base_temperature")
        await expect(base).to_contain_text("Контур 1, тепловой график: температура основания")
        await expect(base).to_be_hidden()
        await button(page, "Контур 1 › Тепловой график").press("Enter")
        await expect(base).to_be_visible()
        for typed in ("tосн", "TOCH"):
            await page.get_by_label("Поиск параметров").fill(typed)
            await expect(page.locator("tr[data-point]:visible .symbol")).to_have_text(["tосн"] * 3)
        await button(page, "English").click()
        await expect(base).to_contain_text("Circuit 1, curve")


async def test_a_time_of_day_is_shown_and_typed_as_one(console, browse):
    point = "filtration.session1.start"
    async with console(POOL) as site, browse(f"{site.url}/#/device/pool1") as page:
        await log_in(page, site, "otto")
        await page.get_by_label("Search points").fill(point)
        await button(page, f"Edit {point}").click()
        await page.get_by_label("New value").fill("22:00")
        await button(page, "Review").click()
        await button(page, "Write").click()
        await expect(row(page, point).locator(".value")).to_have_text("22:00")
        assert list(site.rig.units["pool1"].applied) == [(point, 1320)]
        await go(page, "Audit log")
        await expect(page.locator(".audit strong").first).to_have_text("22:00")
