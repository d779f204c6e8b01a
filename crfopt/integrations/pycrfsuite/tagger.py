"""python-crfsuite's Tagger."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from crfopt.errors import CrfoptError
from crfopt.integrations.pycrfsuite.dump import HEADER, Dump
from crfopt.integrations.pycrfsuite.items import decoded
from crfopt.model.model import Model, engine_of, from_content
from crfopt.model.sentence import Sentence, columns_of
from crfopt.storage import FilePath, replacing


class _NotOpen(CrfoptError, RuntimeError):
    """python-crfsuite raises a ValueError from some methods and a RuntimeError from others."""


class _NoSuchCell(CrfoptError, RuntimeError):
    """Likewise, for a position and for a label."""


class _Current(threading.local):
    """What one thread has set."""

    marginals: list[list[float]] | None = None

    def __init__(self, model: Model | None) -> None:
        self._model = model

    @functools.cached_property
    def sentence(self) -> Sentence:
        return engine_of(_opened(self._model)).new_sentence()


class Tagger:
    """`set` or `tag` chooses the sequence that the other methods are about, in this thread."""

    _head = b""  # of the file that is open

    def __init__(self) -> None:
        self._use(None)

    def open(self, name: FilePath | bytes) -> contextlib.closing[Self]:
        """Read a model of CRFsuite's or of crfopt's. As a context manager, the result closes it."""
        path = os.fsdecode(name)
        return self._open(Path(path).read_bytes(), path)

    def open_inmemory(self, value: bytes) -> contextlib.closing[Self]:
        """`open`, given the file's bytes."""
        return self._open(value, "the model in memory")

    def close(self) -> None:
        """Let go of the model."""
        self._use(None)

    def labels(self) -> list[str]:
        """In the model's own order."""
        _opened(self._model)
        return list(self._column_of)

    def set(self, xseq: Iterable[Any]) -> None:
        """Choose the sequence that `tag`, `probability` and `marginal` answer for."""
        current = self._current
        current.marginals = None
        current.sentence.read(xseq)

    def tag(self, xseq: Iterable[Any] | None = None) -> list[str]:
        """The best labels."""
        current = self._current
        sentence = current.sentence
        if xseq is not None:
            current.marginals = None
            sentence.read(xseq)
        return sentence.best()

    def probability(self, yseq: Iterable[str | bytes]) -> float:
        """p(yseq | the sequence); 0 for a labelling that the model could never give."""
        sentence, labels = self._current.sentence, list(map(decoded, yseq))
        if len(labels) != sentence.length:
            raise CrfoptError(f"the sequence has {sentence.length} items, but {len(labels)} labels")
        return sentence.probability(labels)

    def marginal(self, y: Any, pos: int) -> float:
        """p(the label at `pos` is `y` | the sequence)"""
        try:
            if pos >= 0:
                return (self._current.marginals or self._marginals())[pos][self._column_of[y]]
        except LookupError:
            if isinstance(y, bytes):
                return Tagger.marginal(self, decoded(y), pos)
        raise _NoSuchCell(f"there is no label {y!r} at item {pos} of the sequence that is set")

    def info(self) -> Any:
        """The header, labels, attributes and weights."""
        return Dump.of(engine_of(_opened(self._model)).parts, self._head)

    def dump(self, filename: FilePath | None = None) -> None:
        """Write `info` as text, to a file or to standard output."""
        text = Tagger.info(self).text()
        if filename is None:
            print(text, end="")
            return
        with replacing(filename) as file:
            file.write(text.encode())

    def _open(self, content: bytes, source: str) -> contextlib.closing[Self]:
        self._use(from_content(content, source))
        self._head = content[: HEADER.size]
        return contextlib.closing(self)

    def _use(self, model: Model | None) -> None:
        self._model, self._current = model, _Current(model)
        self._column_of = columns_of(engine_of(model).parts.tagset) if model else {}

    def _marginals(self) -> list[list[float]]:
        current = self._current
        current.marginals = current.sentence.marginals()
        return current.marginals

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_current"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._use(self._model)


def _opened(model: Model | None) -> Model:
    if model is None:
        raise _NotOpen("the tagger is not opened; call open or open_inmemory first")
    return model
