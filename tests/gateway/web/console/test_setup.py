"""Set-up, driven in Chromium."""

import re

import pytest
from playwright.async_api import expect

from gateway.config.load import load_site
from gateway.service import running
from tests.gateway.web.console.test_console import button, fill_in_login, go, log_in, row
from tests.support.command import gateway, one_device
from tests.support.rig import plant, run
from tests.support.setup import ON
from tests.support.waiting import free_port

pytestmark = pytest.mark.asyncio(loop_scope="session")


async def apply(page, *told):
    dialog = page.get_by_role("dialog", name="Apply this change?")
    for text in told:
        await expect(dialog).to_contain_text(text)
    await button(dialog, "Apply").click()
    await expect(dialog).to_be_hidden()


async def test_from_an_empty_site_and_a_bare_port_to_a_value_in_the_plc(
    tmp_path, little_patience, browse
):
    site, modbus, web = tmp_path / "site/site.yaml", free_port(), free_port()
    await gateway("init", site.parent, "--empty")
    text = site.read_text().replace(":5020", f":{modbus}").replace(":8080", f":{web}")
    site.write_text(text := text.replace(":4840", f":{free_port()}"))

    async def plc_reads(register):
        options = ("-01", "-o", 10, "-a", 1, "-r", register, "-p", modbus, "127.0.0.1")
        _, output, _ = await run("mbpoll", *options)
        return re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)

    async with (
        plant(tmp_path, one_device("art01", address=5)) as bench,
        running(load_site(site)),
        browse(f"http://127.0.0.1:{web}") as page,
    ):
        bench.units["dev"].set("temperature1", 63)
        await button(page, "Log in").click()
        await expect(page.get_by_role("dialog")).to_contain_text("gateway user add site.yaml")
        await gateway("user", "add", site, "anna", "--role", "service", stdin="correct horse\n")
        await fill_in_login(page, "anna", "correct horse")

        await page.get_by_role("link", name="Add them in Set-up").click()
        await button(page, "Scan a port").click()
        await page.locator("[name=port]").fill(str(tmp_path / "port"))
        await page.get_by_role("combobox", name="Driver").select_option("art01")
        await page.get_by_label("Addresses").first.fill("5")
        await page.keyboard.press("Enter")
        await page.get_by_label("Device's name").fill("heat")
        await page.keyboard.press("Enter")
        await apply(page, "heat", "Every address in use stays as it is")

        await page.get_by_role("link", name="Mapping: heat").click()
        register = page.get_by_label("register: temperature1", exact=True)
        await register.fill("15")
        await expect(row(page, "temperature1")).to_contain_text("Overlaps temperature2")
        await expect(row(page, "temperature2")).to_contain_text("Overlaps temperature1")
        await button(page, "Take a free register: temperature1").click()
        await expect(register).not_to_have_value("15")
        await expect(page.locator(".faulty")).to_have_count(0)
        free = await register.input_value()
        assert await plc_reads(14) == ["63"]
        await button(page, "Review").click()
        await apply(page, "Moved to another address", f"1:14 → 1:{free}")
        assert await plc_reads(free) == ["63"]

        await go(page, "Set-up")
        await expect(page.locator(".units")).to_contain_text("heat.csv")
    assert site.read_text().startswith(text)


async def test_verify_speaks_russian_and_mends_the_options(console, little_patience, browse):
    lines = """
lines:
  bus:
    port: $tmp/bus
    devices:
      heat: {driver: art01, address: 5, options: {temperatures: unsigned, circuits: 1}}
"""
    async with console(lines, web=ON) as site, browse(f"{site.url}/#/setup") as page:
        site.rig.units["heat"].set("temperature1", 244)
        await log_in(page, site, "sara")
        await page.get_by_role("button", name="Русский").click()
        await button(page, "Сверить: heat").click()
        await button(page, "Сверить").click()
        await expect(page.get_by_role("dialog")).to_contain_text("передаются со знаком")
        await expect(page.get_by_role("dialog")).to_contain_text("без знака было бы 244 °C")
        await button(page, "Исправить опции").click()
        await button(page, "Применить").click()
        await expect(page.get_by_role("dialog")).to_be_hidden()
        options = site.runtime.devices["heat"].plan.section.options
        assert (options["temperatures"], options["circuits"]) == ("signed", "1")
