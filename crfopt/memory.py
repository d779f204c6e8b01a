"""Refusing a job that cannot fit, before anything is allocated."""

import contextlib
from pathlib import Path

from crfopt.errors import CrfoptError

_NEVER_REFUSED = 64 << 20  # bytes; asking the system would cost more than such a job does
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """The bytes that this process can still get, under any container or address-space limit."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:  # mapped files (`shared`) give way when memory is short
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - used.rss + getattr(used, "shared", 0))
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        limits.append(limit - used.vms)
    return max(0, min(limits))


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
            f"{describe_bytes(available)} is available; {remedy}"
        )
