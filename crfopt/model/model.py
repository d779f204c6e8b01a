"""The trained model that users hold."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from crfopt.data.sentences import table_of
from crfopt.data.table import Column, Table
from crfopt.kernels.arrays import copy, frozen
from crfopt.kernels.threads import available_cores
from crfopt.model.decoder import Decoder
from crfopt.model.file import MODEL_FORMAT, contents_of, parts_from
from crfopt.model.parts import Parts
from crfopt.model.summary import summarize
from crfopt.storage import FilePath


class Model:
    """A trained CRF. It never changes, so threads and worker processes can share it."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._decoder = Decoder(parts.layout, frozen(parts.weights))
        tagset = parts.tagset
        self._grammar = self._decoder.grammar(tagset.allowed_moves() if tagset.recoded else None)

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels that it can predict, sorted."""
        return self._parts.tagset.labels

    def predict(self, X: Iterable[Any], *, threads: int | None = None) -> list[list[str]]:
        """The best labels for each sentence. A token is a tuple of its columns, or one string."""
        table = table_of(X)
        return self._tag(table, threads or available_cores()).by_sentence(table.starts)

    def inspect(self, top: int = 10) -> dict[str, Any]:
        """Its labels, sizes and settings, and the `top` strongest features and transitions."""
        return summarize(self._parts, top)

    def save(self, path: FilePath) -> None:
        """Write the model file. Whatever happens, `path` holds the old file or the new, whole."""
        MODEL_FORMAT.write(path, *contents_of(self._parts))

    def _tag(self, table: Table, threads: int) -> Column:
        path = self._decoder.best(self._parts.encoder.encode(table), self._grammar, threads)
        return self._parts.tagset.answer(path, table.starts)

    def __reduce__(self) -> tuple[Callable[[bytes], "Model"], tuple[bytes]]:
        return _from_bytes, (b"".join(MODEL_FORMAT.pieces(*contents_of(self._parts))),)

    def __repr__(self) -> str:
        return (
            f"<crfopt.Model: {len(self.labels)} labels, {self._parts.layout.parameters:,} weights>"
        )


def load(path: FilePath) -> Model:
    """Read a model file."""
    return Model(parts_from(*MODEL_FORMAT.read(path), path))


def _from_bytes(content: bytes) -> Model:
    """Pickles name this function, so it can never move."""
    source = "the pickle"
    aligned = copy(np.frombuffer(content, np.uint8))
    return Model(parts_from(*MODEL_FORMAT.parse(aligned, source), source))
