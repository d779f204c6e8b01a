"""Refusing a job that cannot fit, before anything is allocated; and reusing memory."""

import ctypes
import os
import re
import sys

from crfopt.errors import CrfoptError
from crfopt.limits import memory_limit

_NEVER_REFUSED = 64 << 20  # bytes; asking the system would cost more than such a job does
_SIZE = re.compile(r"(\d+(?:\.\d+)?) *([MGT])B?", re.IGNORECASE)
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3  # from glibc's malloc.h


def available_memory() -> int:
    """The bytes that this process can still get, under any control-group or address-space limit."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    held = used.rss - getattr(used, "shared", 0)  # mapped files give way when memory is short
    if told := os.environ.get("CRFOPT_MEMORY", "").strip():
        if not (size := _SIZE.fullmatch(told)):
            raise CrfoptError(f"CRFOPT_MEMORY is {told!r}; give a size such as 500M or 16G")
        return max(0, int(float(size[1]) * 1000 ** (2 + "MGT".index(size[2].upper()))) - held)
    limits = [psutil.virtual_memory().available]
    if (limit := memory_limit()) is not None:
        limits.append(limit - held)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        limits.append(limit - used.vms)
    return max(0, min(limits))


def keep_freed_memory() -> None:
    """For a process that works block by block: fresh pages cost as much as the work on them."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_TOP_PAD, 64 << 20)


def describe_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def require_memory(needed: int, job: str, remedy: str) -> None:
    """Raise unless `needed` more bytes are to be had."""
    if needed > _NEVER_REFUSED and needed > (available := available_memory()):
        raise CrfoptError(
            f"{job} needs about {describe_bytes(needed)} of memory, and "
            f"{describe_bytes(available)} is available; {remedy} "
            "(if more is to be had, say so with CRFOPT_MEMORY, as in CRFOPT_MEMORY=16G)"
        )
