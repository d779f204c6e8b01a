"""An encoder as a model knows it: by its name, its layer and a fingerprint."""

import contextlib
import functools
import itertools
import logging
import os
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, error_at
from crfopt.features.dense import DenseSource
from crfopt.features.encoders.windows import Window, batches_of, windows_of
from crfopt.tables.dense import Dense
from crfopt.tables.spool import Spool
from crfopt.tables.table import Column, Table

if TYPE_CHECKING:
    from crfopt.features.encoders.network import Network

logger = logging.getLogger("crfopt")

# Encoders have read brackets, and not the Penn Treebank's names for them.
_BRACKETS = {"-LRB-": "(", "-RRB-": ")", "-LCB-": "{", "-RCB-": "}", "-LSB-": "[", "-RSB-": "]"}
_SECONDS_BEFORE_BAR, _SECONDS_BETWEEN_LINES = 1.0, 10.0
_loading = threading.Lock()


@dataclass(frozen=True)
class Encoder(DenseSource):
    """A word's numbers are the mean of its pieces' hidden states at one layer."""

    kind, described = "encoder", "an encoder"
    without = "`crfopt distill` trains a model that needs none"
    name: str  # on the hub, or a folder's absolute path
    layer: int
    width: int
    fingerprint: str
    column: int = 0  # of the words, among those that the model reads
    device: str | None = field(default=None, compare=False)  # these two are not recorded
    threads: int | None = field(default=None, compare=False)

    @classmethod
    def named(cls, name: Any, layer: int | None, device: str | None, threads: int | None) -> Self:
        """For a new model. `layer` None is the usual one."""
        network = _network(name := _absolute(name), layer, device)
        return cls(name, network.layer, network.width, network.fingerprint, 0, device, threads)

    def placed(self, name: Any, device: str | None, threads: int | None) -> Self:
        """The same encoder, found or run elsewhere. None leaves things as they are."""
        name, device = self.name if name is None else _absolute(name), device or self.device
        has_moved = (name, device) != (self.name, self.device)
        if not has_moved and threads in (None, self.threads):
            return self
        placed = replace(self, name=name, device=device, threads=threads or self.threads)
        if not has_moved and "network" in vars(self):
            vars(placed)["network"] = self.network
        return placed

    @functools.cached_property
    def network(self) -> "Network":
        """Loaded on first use, so a model can be inspected and shrunk without it."""
        network = _network(self.name, self.layer, self.device)
        if (network.fingerprint, network.width) != (self.fingerprint, self.width):
            message = "this is not the encoder that the model was trained with"
            remedy = "name that one with --encoder, or train a new model"
            raise error_at(self.name, None, f"{message} (its fingerprint differs); {remedy}")
        return network

    def read(self, table: Table) -> Dense:
        network = self.network
        windows, originals = _windows(network, table.columns[self.column], table.starts)
        spool, rows = Spool(np.float16), np.empty(table.tokens, np.int64)
        with _progress(sum(window.words for window in windows)) as advance:
            for batch in batches_of(windows):
                tokens = np.concatenate([each.first + np.arange(each.words) for each in batch])
                rows[tokens] = spool.size // self.width + np.arange(len(tokens))
                spool.append(network.vectors(batch, self.threads).ravel())
                advance(len(tokens))
        return Dense.of([spool.finish().reshape(-1, self.width)]).take(rows[originals])

    def checksum(self, rows: Dense) -> int:
        """The vectors themselves are rounded otherwise on another processor."""
        return zlib.crc32(self.fingerprint.encode())

    def record(self) -> dict[str, Any]:
        keys = "name", "layer", "width", "fingerprint", "column"
        return {key: getattr(self, key) for key in keys}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        kinds = {"name": str, "layer": int, "width": int, "fingerprint": str, "column": int}
        is_typed = all(type(record[key]) is kind for key, kind in kinds.items())
        if not (is_typed and record["layer"] > 0 and record["column"] >= 0):
            raise ValueError("its encoder is impossible")
        return cls(**{key: record[key] for key in kinds})

    def __getstate__(self) -> dict[str, Any]:
        """Another process, such as a cluster's worker, loads the network for itself."""
        return {key: value for key, value in vars(self).items() if key != "network"}


def plain(word: str) -> str:
    """Without the Penn Treebank's escapes."""
    return _BRACKETS.get(word) or word.replace("\\/", "/").replace("\\*", "*")


def _windows(network: "Network", words: Column, starts: Array) -> tuple[list[Window], Array]:
    """Those of each distinct sentence; and each token's place in its sentence's first copy."""
    pieces = functools.cache(lambda code: network.pieces(plain(words.values[code])))
    windows: list[Window] = []
    firsts: dict[bytes, int] = {}
    originals = np.arange(starts[-1])
    for start, stop in itertools.pairwise(starts.tolist()):
        codes = words.codes[start:stop]
        if (first := firsts.setdefault(codes.tobytes(), start)) == start:
            windows += windows_of(list(map(pieces, codes.tolist())), start, network.window)
        originals[start:stop] += first - start
    return windows, originals


def _absolute(name: Any) -> str:
    if not isinstance(name, str | os.PathLike) or not name:
        raise CrfoptError(f"encoder is {name!r:.60}; give its name on Hugging Face, or its folder")
    is_folder = isinstance(name, os.PathLike) or os.path.isdir(name)
    return os.path.abspath(name) if is_folder else str(name)


def _network(name: str, layer: int | None, device: str | None) -> "Network":
    """Models of one encoder share it, as do the folds and the threads of one run."""
    try:
        from crfopt.features.encoders.network import shared_network
    except ImportError as error:
        raise CrfoptError(
            f"the encoder {name} needs torch and transformers ({error}); "
            "pip install 'crfopt[encoder]'"
        ) from None
    with _loading:
        return shared_network(name, layer, device or "cpu")


@contextlib.contextmanager
def _progress(words: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal or in a notebook, and elsewhere a line of the log now and then."""
    from tqdm.auto import tqdm

    hidden = True if logger.level >= logging.WARNING else None  # None: unless on a terminal
    looks = {"desc": "encoding", "unit": " words", "delay": _SECONDS_BEFORE_BAR, "leave": False}
    done, due = 0, time.perf_counter() + _SECONDS_BETWEEN_LINES
    # Without `nrows`, it shows nothing on a terminal that does not tell its size.
    with tqdm(total=words, disable=hidden, nrows=20, **looks) as bar:

        def advance(count: int) -> None:
            nonlocal done, due
            done += count
            bar.update(count)
            if bar.disable and time.perf_counter() > due:
                due = time.perf_counter() + _SECONDS_BETWEEN_LINES
                logger.info(f"encoded {done:,} of {words:,} words")

        yield advance
