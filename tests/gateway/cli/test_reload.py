import pytest

from gateway.core.state.folder import StateFolder
from tests.support.command import gateway
from tests.support.rig import TOY, Rig

SITE = "state: elsewhere" + TOY


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    rig.save(SITE)
    return rig


async def test_it_waits_and_tells_what_the_gateway_did(rig):
    async with rig.gateway(wait=False) as runtime:
        for text, problem in [
            (SITE.replace("poll", "pol"), "site.yaml:7"),
            (SITE + "  [", "not valid YAML"),
            ("web: {listen: '127.0.0.1:$web'}\n" + SITE, "a reload cannot change `web`"),
        ]:
            rig.save(text)
            told = (await gateway("reload", rig.path, code=1)).err
            assert problem in told and "runs on as it was" in told
        rig.save(SITE.replace("toy1", "toy2"))
        await gateway("reload", rig.path)
        assert list(runtime.devices) == ["toy2"]


async def test_a_gateway_on_another_file_is_not_reloaded(rig):
    other = rig.folder / "other.yaml"
    other.write_bytes(rig.path.read_bytes())
    async with rig.gateway(wait=False) as runtime:
        assert "no gateway" in (await gateway("reload", other, code=1)).err
        assert not runtime.audit.recent


async def test_without_a_gateway_that_answers_it_fails(rig):
    assert "no gateway" in (await gateway("reload", rig.path, code=1)).err
    with StateFolder(rig.folder / "elsewhere", rig.path):
        assert "SIGHUP" in (await gateway("reload", rig.path, code=1)).err
    rig.path.write_text("")
    assert "the file is empty" in (await gateway("reload", rig.path, code=1)).err
