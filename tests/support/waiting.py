"""Waiting for a state instead of for a time, so that a slow machine fails no test."""

import asyncio
import inspect
import socket
from collections import deque
from time import monotonic

_given_ports = deque(maxlen=500)


async def until(check, timeout=20):
    """The first true result of `check`, which may be async."""
    give_up = monotonic() + timeout
    while True:
        result = check()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        assert monotonic() < give_up, f"still not true after {timeout} s"
        await asyncio.sleep(0.02)


def free_port():
    """Never one of the last few, which may be waiting for their servers to bind them."""
    while True:
        with socket.socket() as sock:
            sock.bind(("127.0.0.1", 0))
            port = sock.getsockname()[1]
        if port not in _given_ports:
            _given_ports.append(port)
            return port
