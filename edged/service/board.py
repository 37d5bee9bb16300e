"""Readings from the machine that we run on. Each is None where it cannot be had."""

from __future__ import annotations

import ctypes
import os
from contextlib import suppress
from pathlib import Path

from edged.config.model import Config

SYSTEM_STATE_DIR = Path("/var/lib/edged")
TIMEX_BYTES = 512  # more than any platform's struct timex; all zero asks and changes nothing
TIME_ERROR = 5
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8
OWN_PAGES_BYTES, SPARE_HEAP_BYTES = 128 * 1024, 2 * 1024**2
_ADJTIMEX = getattr(ctypes.CDLL(None), "adjtimex", None)
_MALLOC_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None)
_MALLOPT = getattr(ctypes.CDLL(None), "mallopt", None)


def temperature_c() -> float | None:
    readings = []
    for zone in Path("/sys/class/thermal").glob("thermal_zone*/temp"):
        with suppress(OSError, ValueError, TypeError):  # a sleeping zone gives no reading
            readings.append(int(zone.read_bytes()) / 1000)
    return max(readings, default=None)


def memory_mb() -> float | None:
    with suppress(OSError):
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        return round(pages * os.sysconf("SC_PAGE_SIZE") / 1e6, 1)
    return None


def peak_memory_mb() -> float:
    """Not from getrusage, whose figure a child inherits."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def keep_heap_small() -> None:
    """Call it before any thread starts: glibc cannot give back the end of a thread's own heap.

    Large arrays get pages of their own, so that they leave no holes between small ones.
    """
    if _MALLOPT:
        _MALLOPT(M_ARENA_MAX, 1)
        _MALLOPT(M_MMAP_THRESHOLD, OWN_PAGES_BYTES)
        _MALLOPT(M_TRIM_THRESHOLD, SPARE_HEAP_BYTES)


def give_memory_back() -> None:
    """glibc keeps what a passing job has freed."""
    if _MALLOC_TRIM:
        _MALLOC_TRIM(0)


def installed_memory_mb() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e6


def clock_synced() -> bool | None:
    state = _ADJTIMEX(ctypes.create_string_buffer(TIMEX_BYTES)) if _ADJTIMEX else -1
    return None if state < 0 else bool(state != TIME_ERROR)


def store_path(config: Config) -> Path:
    return Path(config.state_dir or _default_state_dir()) / f"{config.site.id}.sqlite3"


def _default_state_dir() -> Path:
    if os.access(SYSTEM_STATE_DIR, os.W_OK) or os.geteuid() == 0:
        return SYSTEM_STATE_DIR
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "edged"
