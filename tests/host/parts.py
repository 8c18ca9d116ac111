"""What the guests are made of. Each part is built once, and again when its sources change."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.rig import ROOT

HERE = Path(__file__).parent
BUILD = HERE / "build.sh"
CACHE = ROOT / "build/host"
KIT = ROOT / "dist/gateway-offline"
RELEASED = "0c4f406"


def part(step, *arguments, name=None, made_from=()):
    """The folder in which that step of build.sh has run, as it is now and on those files."""
    folder = CACHE / (name or step)
    done = folder / "done"
    [recipe] = re.findall(rf"^{step}\(\) {{$.*?^}}$", BUILD.read_text(), re.M | re.S)
    sources = [recipe.encode(), *(file.read_bytes() for file in made_from)]
    digests = "".join(hashlib.sha256(source).hexdigest() for source in sources)
    if not done.exists() or done.read_text() != digests:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        environment = os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin"}
        subprocess.run([BUILD, step, *arguments], cwd=folder, env=environment, check=True)
        done.write_text(digests)
    return folder


def system():
    return part("system") / "root"


def disk(name, kit=None):
    """A host on which nothing has run yet: bare, or with that kit installed."""
    own = sorted(file for file in (HERE / "guest").rglob("*") if file.is_file())
    own.append(part("system") / "done")
    if kit is None:
        return part("disk", name=name, made_from=own) / "disk"
    return part("disk", kit, name=name, made_from=[*own, kit / "SHA256SUMS"]) / "disk"


def released_kit():
    return part("released", RELEASED, sys.prefix) / "kit"


def image():
    """A folder with image.tar and docker-compose."""
    own = ["deploy/container/Dockerfile", ".dockerignore", "constraints.txt"]
    sources = [part("base") / "done", part("compose") / "done", KIT / "SHA256SUMS"]
    sources += [ROOT / name for name in own]
    return part("image", KIT, sys.executable, made_from=sources) / "media"


def arm64():
    """A root with Python, and a folder with the gateway's packages."""
    board = part("arm64")
    sources = [board / "done", KIT / "SHA256SUMS"]
    gateway = part("arm64_gateway", KIT, sys.executable, made_from=sources)
    return board / "root", gateway / "packages"
