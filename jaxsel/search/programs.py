"""Keep compiled programs from using up the memory mappings that Linux allows a process.

Each CPU program holds hundreds. At the limit, 65,530 by default, the compiler crashes.
"""

import gc
import time
from contextlib import suppress
from pathlib import Path

import jax

_MAPPINGS, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
# The rest is for what the batches under way compile before the next look.
_USABLE_SHARE = 0.6
_SECONDS_BETWEEN_LOOKS = 5
_next_look = 0.0


def make_room() -> None:
    """Drop all programs if there are too many. Those that are needed again compile again."""
    global _next_look
    if time.monotonic() < _next_look:
        return
    _next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
    with suppress(OSError, ValueError):
        if _MAPPINGS.read_bytes().count(b"\n") > _USABLE_SHARE * int(_LIMIT.read_text()):
            jax.clear_caches()
            gc.collect()
