import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.commissioning import ToolError
from gateway.commissioning.editing.draft import EditedMeanwhile, SiteDraft
from gateway.formats.problems import ConfigError

NEW = {"driver": "toy", "address": 9}
BLOCK = """\
# Котельная
version: 1   # format

lines:
    boiler:   # west wing
        port: /dev/a
        devices:
            one:   {driver: toy,   address: 1, unit: 1}   # first
            two:
                driver: toy
                address: '2'
                description: |
                    Насос
                # poll: 2s

    # the pool comes later
modbus: {gateway_unit: 2}
"""
FLOW = (
    "{version: 1, lines: {boiler: {port: /dev/a, devices: {one: {driver: toy, address: 1}}}}}  # я"
)
SPREAD = """\
version: 1
lines: {
  boiler: {port: /dev/a, devices: {
    one: {driver: toy, address: 1}  # first
  }},
}
"""
ANCHORS = """\
version: 1
x-toy: &toy {driver: toy, poll: 2s}
x-all: &all
  one: {<<: *toy, address: 1}
lines:
  boiler:
    port: /dev/a
    devices: *all
"""
MERGED = """\
---
version: 1
x-line: &line {port: /dev/a, devices: {one: {driver: toy, address: 1}}}
lines:
\xa0\xa0boiler:\t
    <<: *line
    timeout:
...
"""
SITES = [BLOCK, FLOW, SPREAD, ANCHORS, MERGED]


@pytest.fixture
def draft_of(tmp_path):
    def draft_of(content):
        path = tmp_path / "site.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return SiteDraft(path)

    return draft_of


def addresses(site):
    return {device.name: device.driver.address for device in site.devices}


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (
            BLOCK,
            "# poll: 2s\n",
            "# poll: 2s\n            new:  # hello\n"
            "                driver: toy\n                address: 9\n",
        ),
        (FLOW, "address: 1}", "address: 1}, new: {driver: toy, address: 9}"),
        (SPREAD, "}  # first\n", "},  # first\n    new: {driver: toy, address: 9}\n"),
        (ANCHORS, "devices: *all", "devices: {<<: *all, new: {driver: toy, address: 9}}"),
        (
            MERGED,
            "timeout:\n",
            'timeout:\n    devices:\n      one: {driver: toy, address: "1"}\n'
            "      new: {driver: toy, address: 9}  # hello\n",
        ),
    ],
)
def test_a_device_is_added_and_nothing_else_moves(draft_of, text, old, new):
    draft = draft_of(text)
    draft.add_device("boiler", "new", NEW, "hello")
    assert addresses(draft.save())["new"] == 9
    assert draft.path.read_text(encoding="utf-8") == text.replace(old, new)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        ("", "utf-8"),
        ("\ufeff", "utf-8"),
        ("\ufeff", "utf-16-le"),
        ("", "utf-16-be"),
        ("", "cp1251"),
    ],
)
def test_encoding_and_line_ends_are_kept(draft_of, mark, encoding, line_end):
    def stored(text):
        return (mark + text.replace("\n", line_end)).encode(encoding)

    draft = draft_of(stored(BLOCK))
    draft.add_line("pool", {"port": "/dev/b"})
    draft.add_device("pool", "new", NEW, "Бассейн")
    draft.save()
    line = "    pool:\n        port: /dev/b\n        devices:\n"
    device = "            new: {driver: toy, address: 9}  # Бассейн\n"
    expected = BLOCK.replace("# poll: 2s\n", f"# poll: 2s\n{line}{device}")
    assert draft.path.read_bytes() == stored(expected)


@pytest.mark.parametrize("lines", ["", "lines:", "lines: {}\n", "lines: ~  # none\nweb:\n"])
def test_the_first_line(draft_of, lines):
    draft = draft_of(f"version: 1\n{lines}")
    draft.add_line("pool", {"port": "/dev/b"})
    draft.add_device("pool", "new", NEW)
    assert addresses(draft.save()) == {"new": 9}
    assert "\n  pool:\n    port: /dev/b\n" in draft.path.read_text()


def test_a_change_touches_only_its_values(draft_of):
    draft = draft_of(BLOCK)
    draft.change_device("one", {"address": 7, "unit": None, "poll": "5s"})
    draft.change_device("two", {"description": "null", "address": 3})
    draft.change_line("boiler", {"port": "tcp://moxa:4001"})
    expected = (
        BLOCK.replace("address: 1, unit: 1", 'address: 7, poll: "5s"')
        .replace("'2'", "3")
        .replace("|\n                    Насос", '"null"')
        .replace("/dev/a", "tcp://moxa:4001")
    )
    assert draft.data.decode() == expected


def test_a_device_goes_with_its_comments_and_a_line_with_its_last_device(draft_of):
    draft = draft_of(BLOCK)
    draft.remove_device("two")
    two = BLOCK[BLOCK.index("            two:") : BLOCK.index("\n    # the pool")]
    assert draft.data.decode() == BLOCK.replace(two, "")
    draft.remove_device("one")
    assert "lines:\n\n    # the pool comes later\n" in draft.data.decode()
    assert not draft.save().lines


def test_what_an_anchor_shares_is_not_changed_behind_the_users_back(draft_of):
    text = BLOCK.replace("one:   {", "one: &one {").replace("driver: toy\n", "<<: *one\n")
    draft = draft_of(text)
    for edit in (
        lambda: draft.change_device("one", {"address": 5, "poll": "9s"}),
        lambda: draft.remove_device("one"),
        lambda: draft.change_device("two", {"unit": None}),
    ):
        with pytest.raises(ToolError, match="edit the file by hand"):
            edit()
        assert draft.data.decode() == text


@settings(max_examples=8)
@given(
    text=st.sampled_from(SITES),
    line_end=st.sampled_from(["\n", "\r\n"]),
    description=st.text(min_size=1, max_size=8).filter(lambda text: "${" not in text),
    order=st.permutations(["a", "b", "c"]),
)
def test_edits_in_any_order(tmp_path_factory, text, line_end, description, order):
    path = tmp_path_factory.mktemp("site") / "site.yaml"
    path.write_bytes(text.replace("\n", line_end).encode())
    draft = SiteDraft(path)
    before = draft.lines
    draft.add_line("pool", {"port": "/dev/b"})
    for name in "abc":
        draft.add_device("pool" if name == "c" else "boiler", name, NEW, description)
    for name in order:
        draft.change_device(name, {"description": description, "options": {"x": 1}})
        [keys] = [draft.devices(line)[name] for line in draft.lines if name in draft.devices(line)]
        assert (keys["description"], keys["options"]) == (description, {"x": "1"})
        draft.remove_device(name)
    assert draft.lines == before


def test_names_and_units_are_free(draft_of):
    draft = draft_of(BLOCK.replace("boiler:", "LINE1:").replace("two:", "One_2:"))
    assert (draft.free_line_name(), draft.free_device_name("one")) == ("line2", "one_3")
    assert draft.free_units()[:2] == [3, 4]


def test_a_draft_with_an_error_is_not_saved(draft_of):
    draft = draft_of(BLOCK)
    draft.add_device("boiler", "new", {"driver": "toy", "address": 1})
    with pytest.raises(ConfigError, match="same address"):
        draft.save()
    assert draft.path.read_text(encoding="utf-8") == BLOCK


def test_an_edit_on_disk_is_never_overwritten(draft_of, tmp_path):
    draft = draft_of(BLOCK)
    draft.remove_device("one")
    draft.path.write_text("mine")
    fresh = SiteDraft(tmp_path / "new.yaml", new="version: 1\nlines:\n")
    fresh.path.write_text("mine")
    for each in (draft, fresh):
        with pytest.raises(EditedMeanwhile):
            each.save()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine", "mine"]


def test_of_drafts_saved_at_once_one_wins(draft_of):
    drafts = [draft_of(FLOW) for _ in range(6)]
    for number, draft in enumerate(drafts):
        draft.add_device("boiler", f"new{number}", NEW)
    with ThreadPoolExecutor(len(drafts)) as pool:
        errors = [future.exception() for future in [pool.submit(each.save) for each in drafts]]
    assert errors.count(None) == 1
    assert drafts[0].path.read_bytes() == drafts[errors.index(None)].data


def test_links_permissions_and_owner_are_kept(draft_of, tmp_path):
    real, link = draft_of(FLOW).path, tmp_path / "link.yaml"
    real.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(real, 12, 34)
    link.symlink_to(real)
    before = real.stat()
    draft = SiteDraft(link)
    draft.add_device("boiler", "new", NEW)
    draft.save()
    after = real.stat()
    assert link.is_symlink()
    assert b"new:" in real.read_bytes()
    assert (after.st_mode, after.st_uid, after.st_gid) == (0o100640, before.st_uid, before.st_gid)
