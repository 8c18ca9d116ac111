"""The install script in a scratch prefix, and the gateway that it installs."""

import asyncio
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from tests.deploy.kit import (
    DEPLOY,
    OUTSIDE,
    ROOT,
    UNIT,
    attempt,
    online,
    serving,
    succeed,
    try_demo,
    wait_for,
)
from tests.support.waiting import free_port

SYSTEMCTL = Path(__file__).with_name("fake_systemctl.py")
SITE = """
version: 1
state: {prefix}/var/lib/gateway
modbus: {{listen: "127.0.0.1:{modbus}"}}
opcua: {{listen: "127.0.0.1:{opcua}"}}
web: {{listen: "127.0.0.1:{web}"}}
lines:
  bus:
    port: tcp://127.0.0.1:{device}
    devices:
      heat1: {{driver: art01, address: 5, unit: 1}}
"""
# Releases that pass the check, and then fail.
BAD_RELEASES = {
    "never ready": "sys.exit(sys.argv[1] == 'run')",
    "dies when ready": """sys.argv[1] == 'run' and socket.socket(1, socket.SOCK_DGRAM).sendto(
        b'READY=1', os.environ['NOTIFY_SOCKET'].replace('@', chr(0)))""",
}


class Host:
    """A scratch prefix with a site file, whose one device is a simulator."""

    def __init__(self, prefix):
        self.prefix = prefix
        self.gateway = prefix / "usr/local/bin/gateway"
        self.site = prefix / "etc/gateway/site.yaml"
        self.ports = {name: free_port() for name in ("modbus", "opcua", "web", "device")}
        self.environment = {"PREFIX": str(prefix), "SYSTEMCTL": str(SYSTEMCTL)}
        self.site.parent.mkdir(parents=True)
        self.site.write_text(SITE.format(prefix=prefix, **self.ports))

    def command(self, *options, script=None):
        return [script or kit() / "install.sh", "--prefix", self.prefix, *options]

    def install(self, *options, script=None):
        return attempt(*self.command(*options, script=script), **self.environment)

    def systemctl(self, verb):
        return succeed(SYSTEMCTL, verb, **self.environment)

    def release(self, name):
        return (self.prefix / "opt/gateway" / name).resolve()

    def releases(self):
        return set(self.prefix.glob("opt/gateway/releases/*"))

    def assert_serving(self, release):
        assert self.release("current") == release
        pid = int(self.systemctl("show"))
        assert str(release) in Path(f"/proc/{pid}/cmdline").read_text()
        wait_for(lambda: online(self.ports["modbus"], 1))

    @contextmanager
    def with_device(self):
        where = f"--tcp=127.0.0.1:{self.ports['device']}"
        command = [sys.executable, "-m", "gateway", "simulate", "art01", "--address=5", where]
        with serving(command, self.prefix, str(self.ports["device"])):
            try:
                yield self
            finally:
                self.systemctl("stop")
                print(*map(Path.read_text, self.prefix.glob("journal")))


def kit():
    return Path(os.environ["KIT"])


@pytest.fixture
def host(tmp_path):
    """Installed from the folder of wheels, and running."""
    with Host(tmp_path / "host").with_device() as host:
        done = host.install()
        assert done.returncode == 0, done.stdout
        yield host


def bad_wheel(folder, behaviour):
    path = folder / "bad-1-py3-none-any.whl"
    files = {
        "bad.py": f"import os, socket, sys\ndef main():\n    {behaviour}\n",
        "bad-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: bad\nVersion: 1\n",
        "bad-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n",
        "bad-1.dist-info/entry_points.txt": "[console_scripts]\ngateway = bad:main\n",
        "bad-1.dist-info/RECORD": "",
    }
    with zipfile.ZipFile(path, "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)
    return path


def test_a_first_install_needs_no_network(tmp_path):
    no_network = ("unshare", "--map-root-user", "--net")
    succeed(*no_network, kit() / "install.sh", "--prefix", tmp_path)
    assert (tmp_path / "etc/gateway/secrets.env").stat().st_mode & 0o777 == 0o600
    assert (tmp_path / "etc/udev/rules.d/70-gateway-ports.rules").exists()
    assert f"state: {tmp_path}/var/lib" in (tmp_path / "etc/gateway/site.yaml").read_text()
    unit = tmp_path / "etc/systemd/system/gateway.service"
    assert succeed("systemd-analyze", "verify", "--recursive-errors=no", unit) == ""
    try_demo([tmp_path / "usr/local/bin/gateway"], tmp_path)


def test_an_install_from_a_git_url(tmp_path):
    with Host(tmp_path / "host").with_device() as host:
        done = host.install("--from", f"git+{ROOT.as_uri()}", script=DEPLOY / "install.sh")
        assert done.returncode == 0, done.stdout
        host.assert_serving(host.release("current"))
    try_demo([host.gateway], tmp_path)


def test_upgrade_and_roll_back_keep_the_site_and_its_state(host):
    first, site = host.release("current"), host.site.read_text()
    admin = host.gateway.with_name("gateway-admin")
    succeed(admin, "user", "add", host.site, "anna", stdin="a long password\n")
    host.assert_serving(first)

    assert host.install().returncode == 0
    (second,) = host.releases() - {first}
    host.assert_serving(second)

    assert host.install("--rollback", script=second / "install.sh").returncode == 0
    host.assert_serving(first)
    assert host.release("previous") == second
    assert host.site.read_text() == site
    assert "anna" in succeed(admin, "user", "list", host.site)
    assert (host.prefix / "calls").read_text().count("enable") == 1


def test_a_release_that_does_not_stay_up_is_undone(host, tmp_path):
    good = host.release("current")
    for behaviour in BAD_RELEASES.values():
        done = host.install("--from", bad_wheel(tmp_path, behaviour))
        assert (done.returncode, "the old one runs again" in done.stdout) == (1, True), done.stdout
        host.assert_serving(good)
        assert host.releases() == {good}


def test_a_lost_terminal_does_not_stop_the_undoing(host, tmp_path):
    good, calls = host.release("current"), host.prefix / "calls"
    command = host.command("--from", bad_wheel(tmp_path, BAD_RELEASES["dies when ready"]))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=OUTSIDE | host.environment, process_group=0, **pipes) as run:
        wait_for(lambda: calls.read_text().count("restart") == 2)
        run.stdout.close()
        os.killpg(run.pid, signal.SIGHUP)
    host.assert_serving(good)


def test_an_upgrade_that_cannot_work_leaves_the_service_alone(host, tmp_path):
    good, pid = host.release("current"), host.systemctl("show")
    damaged = shutil.copytree(kit(), tmp_path / "damaged")
    next(damaged.glob("wheels/pymodbus-*")).write_bytes(b"cut short")
    assert "is damaged" in host.install(script=damaged / "install.sh").stdout

    host.site.write_text(host.site.read_text().replace("art01", "art02"))
    done = host.install()
    assert (done.returncode, "art02" in done.stdout) == (1, True), done.stdout
    assert (host.systemctl("show"), host.releases()) == (pid, {good})


def health_check(port):
    """The exit code of the image's, against that port."""
    dockerfile = (DEPLOY / "container/Dockerfile").read_text()
    command = re.search(r"HEALTHCHECK .*\n +CMD (.*)", dockerfile)[1]
    _, *arguments = json.loads(command.replace("8080", str(port)))
    return attempt(sys.executable, *arguments).returncode


def test_the_image_s_health_check_tells_up_from_down(host):
    assert health_check(host.ports["web"]) == 0
    host.systemctl("stop")
    assert health_check(host.ports["web"]) == 1


@pytest.mark.parametrize(("failing", "code"), [("/readyz", 1), ("/healthz", 1), (None, 0)])
async def test_the_image_s_health_check_needs_both_probes(failing, code):
    async def probe(request):
        good = request.path != failing
        return web.Response(text="ok\n") if good else web.Response(text="no\n", status=503)

    async with RawTestServer(probe, host="127.0.0.1") as server:
        assert await asyncio.to_thread(health_check, server.port) == code


def system_calls(group):
    names = re.findall(r"^ +([@\w-]+)$", succeed("systemd-analyze", "syscall-filter", group), re.M)
    return {call for name in names for call in (system_calls(name) if "@" in name else [name])}


def test_the_unit_allows_what_the_demo_asks_of_the_kernel(tmp_path):
    trace = tmp_path / "trace"
    strace = ["strace", "--daemonize", "--follow-forks", "--output", trace]
    try_demo([*strace, sys.executable, "-m", "gateway"], tmp_path)
    settings = dict(re.findall(r"^(\w+)=(.*)", UNIT.read_text(), re.M))
    calls = set(re.findall(r"^\d+ +(\w+)\(", trace.read_text(), re.M))
    families = set(re.findall(r" socket(?:pair)?\((AF_\w+)", trace.read_text()))
    assert "ioctl" in calls and "AF_INET" in families
    group, *more = settings["SystemCallFilter"].split()
    assert calls <= system_calls(group) | set(more)
    assert families <= set(settings["RestrictAddressFamilies"].split())
