"""A QEMU guest with a 16550A and two FTDI adapters. It reaches nothing outside this machine."""

import base64
import json
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.host import parts
from tests.support.waiting import free_port

PATIENCE = 1500
# By line: the USB socket and the adapter's serial number.
ADAPTERS = {"boiler_room": (1, "FT0001"), "substation": (2, "FT0002")}
SERVERS = {"modbus": 502, "opcua": 4840, "web": 8080}


class Machine:
    """`wires` gives the loopback port behind each serial port. `carry` appears at /media."""

    def __init__(self, folder, disk, wires, carry, init):
        self.folder = folder
        self._init = init
        self.ports = {name: free_port() for name in SERVERS}
        self._wires = wires
        self._carry = carry
        self._power = ExitStack()
        subprocess.run(["cp", "--sparse=always", disk, folder / "disk"], check=True)
        if carry:
            make = ["/usr/sbin/mke2fs", "-q", "-t", "ext4", "-d", carry, folder / "media", "1G"]
            subprocess.run(make, check=True)

    def boot(self):
        sockets = Path(self._power.enter_context(tempfile.TemporaryDirectory()))
        listeners = [self._listen(sockets / name) for name in ("monitor", "shell")]
        self._qemu = subprocess.Popen(self._command(sockets), stdin=subprocess.DEVNULL)
        self._power.callback(self._qemu.wait)
        self._power.callback(self._qemu.kill)
        self._monitor, self._shell = map(self._accept, listeners)
        self._ask("qmp_capabilities")
        assert self._shell.readline() == b"ready\n"
        if self._carry:
            self.run("mount -o ro /dev/vdb /media")

    def cut_power(self):
        """What the guest has not written to its disk is lost. Any thread may call this."""
        self._qemu.kill()

    def off(self):
        self._power.close()

    def attempt(self, script):
        """As root in the guest: the exit code and the output."""
        self._shell.write(base64.b64encode(script.encode()) + b"\n")
        code, output = self._shell.readline().split(b" ")
        text = base64.b64decode(output).decode(errors="replace")
        print(f"# {script}\n{text[-6000:]}", flush=True)
        return int(code), text

    def run(self, script):
        code, output = self.attempt(script)
        assert code == 0, output
        return output

    def write(self, path, text):
        self.run(f"cat >{path} <<'END'\n{text}\nEND")

    def service(self, name):
        return self.run(f"systemctl show --property {name} --value gateway")

    def plug(self, line):
        self.monitor(f"device_add {_adapter(line)}")

    def unplug(self, line):
        self.monitor(f"device_del {line}")

    def monitor(self, command):
        return self._ask("human-monitor-command", {"command-line": command})

    def _ask(self, command, arguments=None):
        self._monitor.write(json.dumps({"execute": command, "arguments": arguments or {}}).encode())
        while "return" not in (answer := json.loads(self._monitor.readline())):
            assert "error" not in answer, answer
        return answer["return"]

    def _listen(self, path):
        listener = self._power.enter_context(socket.socket(socket.AF_UNIX))
        listener.settimeout(60)
        listener.bind(str(path))
        listener.listen()
        return listener

    def _accept(self, listener):
        connection = self._power.enter_context(listener.accept()[0])
        connection.settimeout(PATIENCE)
        return self._power.enter_context(connection.makefile("rwb", buffering=0))

    def _command(self, sockets):
        root = parts.system()
        forwards = [f"hostfwd=tcp:127.0.0.1:{self.ports[n]}-:{p}" for n, p in SERVERS.items()]
        disks = ["disk", "media"] if self._carry else ["disk"]
        kernel = "root=/dev/vda rw console=ttyS0 quiet mitigations=off no_timer_check"
        options = [
            ("-accel", "tcg"),
            ("-smp", "1"),
            ("-m", "1536"),
            ("-display", "none"),
            ("-kernel", next(root.glob("boot/vmlinuz-*"))),
            ("-initrd", root / "initrd"),
            ("-append", f"{kernel} cryptomgr.notests apparmor=0 init={self._init}"),
            # This machine keeps its power, so it need not pass the guest's flushes on.
            *[
                ("-drive", f"file={self.folder / d},format=raw,if=virtio,cache=unsafe")
                for d in disks
            ],
            ("-nic", ",".join(["user,model=virtio-net-pci,restrict=on,ipv6=off", *forwards])),
            ("-qmp", f"unix:{sockets / 'monitor'}"),
            ("-chardev", f"socket,id=shell,path={sockets / 'shell'}"),
            ("-device", "virtio-serial"),
            ("-device", "virtserialport,chardev=shell,name=shell"),
            ("-device", "virtio-rng-pci"),
            *[
                ("-chardev", f"socket,id={line},host=127.0.0.1,port={port},nodelay=on")
                for line, port in self._wires.items()
            ],
            ("-serial", f"file:{self.folder / 'console'}"),
            ("-serial", "chardev:pool"),
            ("-device", "qemu-xhci"),
            *[("-device", _adapter(line)) for line in ADAPTERS],
            # What the kernel tells the adapters.
            ("-trace", "usb_serial_handle_control"),
            ("-D", self.folder / "usb"),
        ]
        words = [str(word) for option in options for word in option]
        return ["qemu-system-x86_64", "-nodefaults", "-no-reboot", *words]


def _adapter(line):
    port, serial = ADAPTERS[line]
    return f"usb-serial,id={line},chardev={line},port={port},serial={serial}"


@contextmanager
def running(folder, disk, plant, carry=None, init="/sbin/init"):
    machine = Machine(folder, disk, plant.wires, carry, init)
    try:
        machine.boot()
        yield machine
    finally:
        machine.off()
        for name in ("disk", "media"):
            (folder / name).unlink(missing_ok=True)
