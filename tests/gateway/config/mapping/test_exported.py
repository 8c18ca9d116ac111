"""The export of a site, used as its mapping, gives the same site."""

import csv
import io
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.commissioning.exports.register_map import register_map
from gateway.config.devices import SHIPPED
from gateway.config.load import check_site
from gateway.config.mapping.columns import COLUMNS
from gateway.formats.sheets import Format, render
from southbound import load_driver
from tests.gateway.config.reports import only_problem
from tests.support.rig import BUILT_IN


def checked(devices, table):
    lines = ", ".join(
        f"{name}: {{port: {name}, devices: {{{name}: {{{keys}, mapping: m}}}}}}"
        for name, keys in devices.items()
    )
    site = f"version: 1\ntimezone: UTC\nlines: {{{lines}}}".encode()
    return check_site(Path("site.yaml"), site, lambda _: table)


def export(site, form=Format.CSV, only=()):
    content = render([register_map(site, only)], form)
    return content.encode("utf-8-sig") if isinstance(content, str) else content


def maybe(strategy):
    return st.just("") | strategy


def decimals(low, high):
    return st.decimals(low, high, places=4).map(str)


ANY_POINT = {
    "order": maybe(st.sampled_from(["CDAB", "BADC", "DCBA"])),
    "description": st.text("aя1 =-+@';,\"#", max_size=8),
    "poll": maybe(st.integers(0, 10**7).map("{}ms".format)),
    "history": maybe(st.just("yes")),
}
NUMBER = {
    "type": maybe(st.sampled_from(["int32", "int64", "float32", "float64"])),
    "scale": maybe(decimals("0.001", 100) | decimals(-100, "-0.001") | st.just("1/3")),
    "offset": maybe(decimals(-300, 300)),
    "min": maybe(decimals(0, 40)),
    "max": maybe(decimals(41, 90)),
    "deadband": maybe(decimals(0, 5)),
    "alarm": maybe(decimals(-9, 9).map("<{}".format) | decimals(1, 9).map("<-1 >{}".format)),
}
WRITABLE = {"access": maybe(st.just("rw"))}
POINTS = {
    "temperature": NUMBER,
    "limit.low": NUMBER | WRITABLE,
    "fan": WRITABLE,
    "lamp": WRITABLE | {"bit": maybe(st.integers(0, 15))},
    "serial_number": {"type": st.integers(1, 40).map("text{}".format)},
    "status.online": {},
}


@st.composite
def mappings(draw):
    writer = csv.DictWriter(text := io.StringIO(), COLUMNS)
    writer.writeheader()
    for number, point in enumerate(draw(st.lists(st.sampled_from(list(POINTS)), max_size=6))):
        cells = draw(st.fixed_dictionaries(ANY_POINT | POINTS[point]))
        if draw(st.integers(0, 4)):
            cells["register"] = number * 20
        else:
            cells |= dict.fromkeys(("type", "scale", "offset", "order", "bit"), "")
        node = draw(maybe(st.sampled_from(["Котёл.n", "-n", "n "])))
        writer.writerow(cells | {"point": point, "node": node and f"{node}{number}"})
    return text.getvalue().encode()


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    mappings(), st.sampled_from([0, 7, 30001, 40001]), st.sampled_from([Format.CSV, Format.XLSX])
)
def test_any_mapping_comes_back_from_its_export(table, base, form):
    devices = {
        "one": f"driver: toy, address: 1, unit: 1, base: {base}",
        "two": "driver: toy, address: 1, unit: 1, base: 60000",
    }
    site = checked(devices, table).site
    again = checked(devices, export(site, form)).site
    assert [plan.rows for plan in again.devices] == [plan.rows for plan in site.devices]
    assert register_map(again) == register_map(site)


@pytest.mark.parametrize("driver", BUILT_IN)
def test_shipped_mappings_come_back_without_a_warning(driver):
    devices = {"dev": f"{device_keys(driver)}, unit: 3, base: 100"}
    site = checked(devices, (SHIPPED / f"{driver}.csv").read_bytes()).site
    report = checked(devices, export(site))
    assert (report.problems, report.site.lines) == ([], site.lines)


def device_keys(driver):
    kind = load_driver(driver)
    keys = {
        "driver": driver,
        "address": kind.example_address,
        "options": dict(kind.example_options),
    }
    return json.dumps(keys)[1:-1]


TOY = "driver: toy, address: 1, unit: "


def test_another_device_can_use_the_export_of_one_but_not_that_of_two():
    site = checked({"a": f"{TOY}1, base: 100", "b": f"{TOY}2"}, b"point,register\nfan,5").site
    report = checked({"c": f"{TOY}3, base: 20"}, export(site, only=["a"]))
    assert (report.problems, register_map(report.site).rows[0][:4]) == ([], ("c", "fan", 3, 25))
    only_problem(checked({"c": f"{TOY}3"}, export(site)), 3, "rows for 'a', 'b', and none for c")


def test_an_edit_of_what_is_only_shown_gets_a_warning():
    devices = {"a": f"{TOY}1"}
    table = export(checked(devices, b"point,register\nfan,5").site)
    only_problem(checked(devices, table.replace(b"a.fan", b"a.Fan")), 2, "`node`", warning=True)
    only_problem(checked(devices, table.replace(b"fan,1,", b"fan,9,")), 3, "unit 9", warning=True)


def test_an_export_of_the_first_release_keeps_its_meaning():
    table = b"device,point,unit,register,eng_unit,node_id\na,fan,1,105,,ns=2;s=a.fan"
    report = checked({"a": f"{TOY}1, base: 100"}, table)
    only_problem(report, 1, "added to its registers again", warning=True)
    assert next(report.site.devices).rows[0].address == 105
