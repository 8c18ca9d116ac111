"""From the release before to this one and back, on the state that the other has left."""

from tests.host import parts
from tests.host.machine import running
from tests.host.plant import SETPOINT, STOP, audit, commission, wait_until_served, write

KEPT = "/etc/gateway/* /etc/udev/rules.d/70-* /var/lib/gateway/{users.json,pki/own/*}"
# Gives the new release the old one's libraries, which an emulated pip takes minutes to compile.
QUICK_PYTHON = """\
#!/bin/bash -e
python3 "$@"
[ "$2" = venv ] || exit 0
cd "$4"/lib/python*/site-packages
cp -al /opt/gateway/current/lib/python*/site-packages/* .
rm -r gateway southbound serial_protocol_gateway-*"""


def test_an_upgrade_and_a_roll_back_keep_the_state(folder, plant):
    disk = parts.disk("first", parts.released_kit())
    with running(folder, disk, plant, carry=parts.KIT) as machine:

        def operate(turn):
            """The PLC still holds the last turn's command, and then gives its next."""
            wait_until_served(machine)
            assert write(machine, STOP, turn - 1) == 0
            assert plant.stops() == turn - 1
            assert write(machine, STOP, turn) == 0
            assert plant.stops() == turn
            assert write(machine, SETPOINT, 200 + 10 * turn) == 0
            setpoints = [e["new"] for e in audit(machine) if e["what"] == "water.setpoint"]
            assert setpoints == [21, 22, 23][:turn]
            assert "Traceback" not in machine.run("journalctl -u gateway")

        def command_line():
            return machine.run(f"tr '\\0' ' ' </proc/{machine.service('MainPID')}/cmdline")

        machine.run("systemctl stop gateway")
        # The simulated plant is on a port of the board.
        machine.run(
            """echo 'KERNEL=="ttyS1", SYMLINK+="gateway/pool"' >/etc/udev/rules.d/71.rules"""
        )
        commission(machine)
        machine.run("gateway-admin user add /etc/gateway/site.yaml anna <<<'a long password'")
        machine.run("systemctl start gateway")
        operate(1)
        first, kept = command_line(), machine.run(f"sha256sum {KEPT}")

        machine.write("/root/python", QUICK_PYTHON)
        machine.run("chmod +x /root/python && bash /media/install.sh --python /root/python")
        assert "--fallback" in command_line()
        operate(2)
        assert machine.run(f"sha256sum {KEPT}") == kept

        machine.run("/opt/gateway/current/install.sh --rollback")
        assert command_line() == first
        operate(3)
        assert machine.run(f"sha256sum {KEPT}") == kept
        assert machine.run("find /var/lib/gateway -name 'history.damaged*'") == ""
