"""The port rules, run by udev itself on made-up adapters in a private mount namespace."""

import re
import subprocess

import pytest

from tests.deploy.kit import DEPLOY

HUB = "devices/platform/board/usb1"
IN_NAMESPACE = """
mount -t tmpfs none /run
mkdir -p /run/udev/rules.d
cp "$1"/*.rules /run/udev/rules.d
mount --bind "$1/sys" /sys
mount -t tmpfs none /dev
SYSTEMD_DEVICE_VERIFY_SYSFS=0 udevadm test "$2"
"""


def add_device(sys, path, subsystem, uevent="", **attributes):
    folder = sys / path
    folder.mkdir(parents=True)
    (sys / subsystem).mkdir(parents=True, exist_ok=True)
    (folder / "subsystem").symlink_to(sys / subsystem)
    for name, value in {"uevent": uevent, **attributes}.items():
        (folder / name).write_text(f"{value}\n")


def plug_in(sys, socket, serial, interface):
    adapter = f"{HUB}/1-{socket}"
    function = f"{adapter}/1-{socket}:1.{interface}"
    tty = f"{function}/ttyUSB7/tty/ttyUSB7"
    identity = {"idVendor": "0403", "idProduct": "6001", "serial": serial}
    kind = {"bInterfaceNumber": f"{interface:02}", "bInterfaceClass": "ff"}
    add_device(sys, "devices/platform/board", "bus/platform")
    add_device(sys, HUB, "bus/usb", "DEVTYPE=usb_device")
    add_device(sys, adapter, "bus/usb", "DEVTYPE=usb_device", **identity)
    add_device(sys, function, "bus/usb", "DEVTYPE=usb_interface", **kind)
    add_device(sys, f"{function}/ttyUSB7", "bus/usb-serial", port_number=0)
    add_device(sys, tty, "class/tty", "MAJOR=188\nMINOR=7\nDEVNAME=ttyUSB7", dev="188:7")
    return f"/sys/{tty}"


@pytest.mark.parametrize(
    ("socket", "serial", "interface", "names"),
    [
        (1, "A50285BI", 0, ["boiler_room"]),
        (3, "A50285BI", 0, ["boiler_room"]),
        (1, "A50285BI", 1, []),
        (2, "SPARE", 0, ["pool"]),
        (3, "SPARE", 0, []),
    ],
)
def test_an_adapter_gets_its_name_and_no_other(tmp_path, socket, serial, interface, names):
    rules = (DEPLOY / "host/70-gateway-ports.rules").read_text()
    rules = rules.replace("YOUR_SERIAL", "A50285BI")
    rules = rules.replace("YOUR_PATH", "platform-board-usb-0:2:1.0")
    (tmp_path / "70-gateway-ports.rules").write_text(rules)
    tty = plug_in(tmp_path / "sys", socket, serial, interface)

    command = ["unshare", "--map-root-user", "--mount", "sh", "-ec", IN_NAMESPACE, "-"]
    udev = subprocess.run([*command, tmp_path, tty], capture_output=True, text=True)

    assert udev.returncode == 0, udev.stderr
    assert f"ID_SERIAL_SHORT={serial}" in udev.stdout
    assert re.findall(r"/dev/gateway/(\w+)", udev.stdout) == names
    assert ("ID_MM_DEVICE_IGNORE=1" in udev.stdout) == bool(names)
    assert not re.search(r"70-gateway-ports.*(Invalid|ignoring)", udev.stderr)
