"""Where the command line finds a running gateway: in the state folder, for its owner only.

That is a Unix socket or, on a platform without them, a file that names a loopback port and a token.
"""

import contextlib
import errno
import os
import secrets
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gateway.core.state.files import save_json

HAS_UNIX_SOCKETS = sys.platform != "win32"
SOCKET = "control.sock"
PORT_FILE = "control.json"
PORT_FILE_VERSION = 1
MAX_SOCKET_PATH = 100
OPEN_FILES = Path("/proc/self/fd")


@contextlib.contextmanager
def socket_path(state: Path) -> Iterator[str]:
    """A path to the socket that is short enough for the kernel, however deep the folder lies."""
    with contextlib.ExitStack() as stack:
        if len(os.fsencode(state / SOCKET)) <= MAX_SOCKET_PATH:
            folder = state
        elif OPEN_FILES.is_dir():
            descriptor = os.open(state, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            folder = OPEN_FILES / str(descriptor)
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "state"
            folder.symlink_to(state.absolute())
        yield str(folder / SOCKET)


@contextlib.contextmanager
def bound(state: Path) -> Iterator[tuple[socket.socket, str | None]]:
    """The server's socket, and the token that callers must show, if any.

    A socket on which nobody listens was left by a gateway that was killed.
    """
    with contextlib.ExitStack() as stack:
        if HAS_UNIX_SOCKETS:
            file, token = state / SOCKET, None
            address = stack.enter_context(socket_path(state))
            with socket.socket(socket.AF_UNIX) as probe:
                probe.setblocking(False)
                if probe.connect_ex(address) in (0, errno.EAGAIN):
                    raise OSError(errno.EADDRINUSE, "another gateway listens there")
            file.unlink(missing_ok=True)
            sock = stack.enter_context(socket.socket(socket.AF_UNIX))
            sock.bind(address)
            file.chmod(0o600)  # nobody can connect yet, since it does not listen
            sock.listen()
        else:
            file, token = state / PORT_FILE, secrets.token_urlsafe()
            sock = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            save_json(file, PORT_FILE_VERSION, {"port": sock.getsockname()[1], "token": token})
        try:
            yield sock, token
        finally:
            with contextlib.suppress(OSError):  # the folder may have become read-only
                file.unlink()
