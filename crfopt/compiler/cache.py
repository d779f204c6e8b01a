"""The disk cache of compiled code.

It differs from Numba's own in three ways. An entry goes stale when any crfopt module that the
function's module imports changes, not only that module. Each entry is one checksummed file, so
processes that start together cannot corrupt an index, and an entry that fails to load is compiled
again. A folder that cannot be written is still read, and is no error.
"""

import contextlib
import functools
import hashlib
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

logger = logging.getLogger("crfopt.compile")
unsaved: set[str] = set()  # the entries that no folder would take
on_next_miss: list[Callable[[], None]] = []  # called once, if some folder can be written

_ROOT = str(Path(__file__).parents[2])
_IMPORT = re.compile(rb"\nfrom (crfopt[\w.]*) import (\([^)]*\)|.*)")
_CHECKSUM_BYTES = 32
_PATIENCE = 15  # seconds; the process that holds an entry may have been stopped


class Entry:
    """One compiled form of a function. `build` is all that it depends on but the source."""

    def __init__(self, function: Callable[..., Any], build: object) -> None:
        self._source, self._function = Path(function.__code__.co_filename), function.__name__
        digest = _short_digest((build, sys.version_info[:2]))
        self._stem = f"{self._source.stem}.{self._function}.{digest}"

    def load(self, rebuild: Callable[[bytes], Any]) -> Any:
        """`rebuild(payload)`, or None."""
        for path in self._paths():
            # Any fault is a miss: an entry's pickle may name a module that has since moved.
            with contextlib.suppress(Exception):
                content = path.read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    code = rebuild(payload)
                    logger.debug("loaded %s", self._stem)
                    return code
        return None

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Wait until no other process compiles this entry, and make others wait in turn."""
        logger.info("compiling %s", self._stem)
        with contextlib.ExitStack() as stack:
            for path in self._paths():
                with contextlib.suppress(OSError):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    file = stack.enter_context(open(lock := path.with_suffix(".lock"), "wb"))
                    stack.callback(_remove, lock)
                    while on_next_miss:
                        on_next_miss.pop()()
                    _lock(file)
                    break
            yield

    def save(self, payload: bytes) -> None:
        """In the first folder that takes it. Not by `tempfile`, which on Windows never gives up."""
        for path in self._paths():
            draft = path.with_name(f"{os.urandom(12).hex()}.tmp")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                for stale in path.parent.glob(f"{self._stem}.*.code"):
                    stale.unlink(missing_ok=True)
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                os.replace(draft, path)
                return
            except OSError:
                _remove(draft)
        unsaved.add(self._stem)

    def _paths(self) -> Iterator[Path]:
        """None at all for source that is no file, as in a zip."""
        if not os.path.isfile(self._source):
            return
        name, home = f"{self._stem}.{_source_stamp(self._source)}.code", self._source.parent
        elsewhere = Path(f"{home.name}_{_short_digest(str(home))}", name)
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        yield chosen / elsewhere if chosen else home / "__pycache__" / name

        from platformdirs import user_cache_path

        yield user_cache_path("crfopt", appauthor=False) / "compiled" / elsewhere


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _lock(file: Any) -> None:
    """Until the file is closed. Without the lock, the worst is that two do the same work."""
    if sys.platform != "win32":
        import fcntl

        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.01)


@functools.cache
def _read_module(path: str) -> tuple[bytes, list[str]]:
    """A source file's digest, and the crfopt files that it imports. `Path` is too slow for this."""
    with open(path, "rb") as file:
        source = file.read()
    imported = []
    for module, names in _IMPORT.findall(b"\n" + source):
        target = os.path.join(_ROOT, *module.decode().split("."))
        if os.path.isdir(target):
            members = re.findall(r"\w+", names.decode())
            imported += [os.path.join(target, f"{name}.py") for name in members]
        else:
            imported.append(f"{target}.py")
    return hashlib.sha256(source).digest(), list(filter(os.path.isfile, imported))


@functools.cache
def _source_stamp(path: Path) -> str:
    """A digest of a source file and of all that it imports from crfopt, at any depth."""
    files = [str(path)]
    for file in files:
        files += [other for other in _read_module(file)[1] if other not in files]
    return _short_digest([_read_module(file)[0] for file in files])


def _short_digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
