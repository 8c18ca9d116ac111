"""How far the host's clock can be believed."""

import ctypes
import sys
from datetime import UTC, datetime

# A host without a clock battery boots into the past. No release is older than this.
EARLIEST_CREDIBLE = datetime(2026, 12, 1, tzinfo=UTC)
TIME_ERROR = 5
# More than a `struct timex` on any processor. All zeros asks, and changes nothing.
TIMEX_SIZE = 512


def is_synchronised() -> bool:
    """A time service has told the kernel so. False wherever that cannot be asked."""
    if sys.platform != "linux":
        return False
    state: int = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(TIMEX_SIZE))
    return 0 <= state < TIME_ERROR
