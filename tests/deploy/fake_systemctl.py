#!/usr/bin/env python3
"""Stands in for systemctl in a trial install: really runs the unit's ExecStart, under $PREFIX."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

PREFIX = Path(os.environ["PREFIX"])
PID = PREFIX / "pid"


def main_pid():
    """0 once the process has ended."""
    try:
        pid = int(PID.read_text())
        return pid if str(PREFIX) in Path(f"/proc/{pid}/cmdline").read_text() else 0
    except OSError:
        return 0


def stop():
    if pid := main_pid():
        os.kill(pid, signal.SIGTERM)
    give_up = time.monotonic() + 75
    while main_pid():
        assert time.monotonic() < give_up, "the gateway does not stop"
        time.sleep(0.05)


def restart():
    stop()
    unit = (PREFIX / "etc/systemd/system/gateway.service").read_text()
    command = re.search(r"^ExecStart=(.*)", unit, re.MULTILINE)[1].split()
    address = f"gateway-trial-{os.getpid()}"
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices,
        (PREFIX / "journal").open("a") as journal,
    ):
        notices.bind(f"\0{address}")
        notices.settimeout(0.2)
        process = subprocess.Popen(
            command,
            env={"NOTIFY_SOCKET": f"@{address}"},
            cwd="/",
            stdin=subprocess.DEVNULL,
            stdout=journal,
            stderr=journal,
            start_new_session=True,
        )
        PID.write_text(str(process.pid))
        give_up = time.monotonic() + 180
        while process.poll() is None and time.monotonic() < give_up:
            try:
                if notices.recv(99) == b"READY=1":
                    return
            except TimeoutError:
                pass
    sys.exit("Job for gateway.service failed.")


if __name__ == "__main__":
    with (PREFIX / "calls").open("a") as calls:
        print(sys.argv[1], file=calls)
    verbs = {"restart": restart, "stop": stop, "show": lambda: print(main_pid())}
    verbs.get(sys.argv[1], lambda: None)()
