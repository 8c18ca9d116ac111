"""Another time of day for the rest of this process's life."""

import ctypes
import gc
import time
from datetime import datetime


def use_wall_clock(seconds):
    """`seconds()` gives the Unix time. The monotonic clock stays as it is."""
    time.time = seconds
    time.time_ns = lambda: int(time.time() * 1e9)
    # datetime asks the system itself, and a subclass would fail every `type(value) is datetime`.
    [attributes] = gc.get_referents(datetime.__dict__)
    attributes["now"] = classmethod(lambda cls, tz=None: cls.fromtimestamp(time.time(), tz))
    ctypes.pythonapi.PyType_Modified(ctypes.py_object(datetime))
