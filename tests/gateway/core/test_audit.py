"""The audit log through crashes and full disks."""

import errno
import shutil

from gateway.core.callers import OK, Caller, Role
from gateway.core.state.audit import Audit, AuditEntry
from gateway.core.state.audit_files import AuditFiles
from gateway.core.writes.write_path import Item, write
from tests.support.rig import TOY, plant

ANNA = Caller("anna", Role.OPERATOR)


def logged(folder):
    """By a gateway that starts there, and stops."""
    Audit(folder).close()
    return [(each["what"], each["outcome"], each["sent"]) for each in AuditFiles(folder).tail(99)]


async def test_a_crash_as_the_device_hears_a_command_leaves_its_trace(tmp_path):
    async with plant(tmp_path, TOY) as rig, rig.gateway() as runtime:
        unit, crashed = rig.units["toy1"], tmp_path / "crashed"
        answer = unit.answer

        def crash(verb, *words):
            if verb == "set":
                shutil.copytree(tmp_path / "state", crashed, ignore=lambda *_: ["control.sock"])
            return answer(verb, *words)

        unit.answer = crash
        await write(ANNA, [Item(runtime.devices["toy1"], "command.ring", True)])
        assert AuditFiles(tmp_path / "state").tail(9), "it is on disk before it is answered"
    for _ in range(2):
        assert logged(crashed) == [("command.ring", "outcome unknown", True)]
    assert logged(tmp_path / "state") == [("command.ring", "ok", True)]


async def test_an_intent_whose_outcome_reached_the_log_is_not_logged_again(tmp_path):
    audit = Audit(tmp_path)
    await audit.intend("owner", [AuditEntry.intent(ANNA, "toy1", "fan", 0, 1)])
    pending = (tmp_path / "audit.pending").read_bytes()
    done = AuditEntry.now(ANNA, "toy1", "fan", OK, 0, 1)._replace(sent=True)
    audit.record(done, concludes="owner")
    audit.close()
    (tmp_path / "audit.pending").write_bytes(pending)
    assert logged(tmp_path) == [("fan", "ok", True)]


async def test_entries_held_back_by_a_full_disk_outlast_a_stop(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(AuditFiles, "append", full)
    audit = Audit(tmp_path)
    for name in "ab":
        audit.record(AuditEntry.now(ANNA, "toy1", name, OK))
        await audit.on_disk()
    assert "No space" in audit.trouble
    audit.close()
    monkeypatch.undo()
    assert logged(tmp_path) == [("a", "ok", False), ("b", "ok", False)]
