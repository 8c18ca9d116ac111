"""Two site files in one folder share a state folder, and so find the same running gateway."""

import os
from pathlib import Path

import pytest

from gateway.cli.client import Remote
from gateway.core.state.site_identity import identity_of
from tests.support.command import gateway
from tests.support.rig import TOY, plant


async def test_no_command_reaches_the_running_site_under_another_files_name(tmp_path):
    other, saved, out = (tmp_path / name for name in ("other.yaml", "saved.yaml", "out.txt"))
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        other.write_text(rig.path.read_text().replace("/bus", "/another"))
        await gateway("backup", rig.path, "toy1", saved)
        rig.units["toy1"].set("limit.high", 44.0)
        for command, *words in [
            ("write", "toy1", "fan=on"),
            ("call", "toy1", "sample", "count=1"),
            ("restore", "toy1", saved, "--yes"),
            ("backup", "toy1"),
            ("read", "toy1"),
            ("verify", "toy1"),
            ("history", "toy1"),
            ("capture", "bus", "--for", "1s", "-o", out),
            ("reload",),
        ]:
            ran = await gateway(command, other, *words, code=1)
            assert f"runs {rig.path}" in ran.err and "`state:`" in ran.err, command
            assert not ran.out
        assert not (rig.units["toy1"].applied or runtime.audit.recent or out.exists())


async def test_the_same_file_by_another_path_is_served(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway():
        (tmp_path / "link.yaml").symlink_to(rig.path)
        (tmp_path / "view").symlink_to(tmp_path)
        rig.path.with_suffix(".new").write_text(rig.path.read_text())
        rig.path.with_suffix(".new").replace(rig.path)  # as an editor saves it
        paths = tmp_path / "link.yaml", tmp_path / "view/site.yaml", os.path.relpath(rig.path)
        for degrees, path in enumerate(paths, 21):
            await gateway("write", path, "toy1", f"limit.low={degrees}")
        assert [value for _, value in rig.units["toy1"].applied] == [21, 22, 23]


@pytest.fixture
def files(tmp_path):
    for name in ("site.yaml", "other.yaml"):
        (tmp_path / name).touch()
    return tmp_path / "site.yaml", tmp_path / "other.yaml"


def test_a_container_sees_the_file_at_a_path_of_its_own(files):
    site, other = files
    for its_view in ("/config/gateway.yaml", str(other)):
        remote = Remote(None, {"site_path": its_view, "site_identity": identity_of(site)})
        assert (remote.runs(site), remote.runs(other)) == (True, False)
    site.unlink()
    assert remote.runs(site)


def test_a_gateway_of_an_earlier_release_is_judged_by_its_files_name(files):
    site, other = files
    for told in (str(site), str(Path("/not/here/site.yaml")), None):
        remote = Remote(None, {"site": "site.yaml", "site_path": told})
        assert (remote.runs(site), remote.runs(other)) == (True, False)
