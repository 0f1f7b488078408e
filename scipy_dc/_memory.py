"""How much more memory this process may use. A library that runs out may abort it."""

import math
import os
from contextlib import suppress
from pathlib import Path

from scipy_dc._core.status import Halt, Status
from scipy_dc._signals import tolerating

UNCHECKED = 1e8  # bytes, which any process that has loaded SciPy is taken to have
_USABLE = 0.8  # of what is left, since estimates miss temporaries
# The limit and the use of a container, under cgroups v2 and v1, and the part that is a file cache.
_CGROUPS = (
    ("/sys/fs/cgroup/memory.", "max", "current", "inactive_file"),
    ("/sys/fs/cgroup/memory/memory.", "limit_in_bytes", "usage_in_bytes", "total_inactive_file"),
)
_ABSENT = FileNotFoundError, ValueError, IndexError  # a file or a number; it is the usual case


class ShortOfMemory(Halt):
    """A step was not begun, since it would not fit."""


def fits(size: float) -> bool:
    return size <= UNCHECKED or size <= _USABLE * available()


def require(size: float, purpose: str) -> None:
    """Raise `ShortOfMemory` unless so many bytes can be had."""
    if not fits(size):
        raise ShortOfMemory(
            Status.SUBPROBLEM_FAILED,
            f"{purpose} would need {size / 1e9:.2g} GB or more, which this process cannot spare. "
            "More memory would allow it.",
        )


def available() -> float:
    """Bytes. Outside Linux it is all of the machine's, or infinite if that is not known."""
    rooms = [math.inf]
    with tolerating(AttributeError, ValueError, OSError):
        rooms.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with tolerating(OSError), suppress(*_ABSENT):
        rooms.append(1024 * _entry("/proc/meminfo", "MemAvailable:"))
    for limit, use in (("Max address space", "VmSize:"), ("Max data size", "VmData:")):
        with tolerating(OSError), suppress(*_ABSENT):  # "unlimited" is no number
            rooms.append(
                _entry("/proc/self/limits", limit) - 1024 * _entry("/proc/self/status", use)
            )
    for stem, limit, use, cache in _CGROUPS:
        with tolerating(OSError), suppress(*_ABSENT):
            rooms.append(_entry(stem + limit) - _entry(stem + use) + _entry(stem + "stat", cache))
    return max(min(rooms), 0.0)


def _entry(path: str, label: str = "") -> float:
    """The number after the label in a file of the kernel."""
    lines = [line for line in Path(path).read_text().splitlines() if line.startswith(label)]
    return float(lines[0].removeprefix(label).split()[0])
