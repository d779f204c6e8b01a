"""A CRF's `modelfile`."""

import os
import tempfile
import weakref
from pathlib import Path
from typing import Any

from crfopt.export import crfsuite
from crfopt.integrations.sklearn_crfsuite.tagger import Tagger
from crfopt.model.model import engine_of
from crfopt.storage import FilePath

_TEMPORARY: weakref.WeakKeyDictionary[Tagger, str] = weakref.WeakKeyDictionary()


class ModelFile:
    """Where an estimator's model lies on disk. It keeps no state, so pickles never hold one."""

    def __init__(self, crf: Any) -> None:
        self._crf = crf
        self.auto, self.keep_tempfiles = crf.model_filename is None, crf.keep_tempfiles

    @property
    def name(self) -> FilePath | None:
        """`model_filename`, or else a temporary file that is written when first asked for."""
        given, tagger = self._crf.model_filename, self._crf._tagger
        if tagger is None or (given is not None and os.path.exists(given)):
            return given
        if not os.path.exists(_TEMPORARY.get(tagger, "")):
            _TEMPORARY[tagger] = _written(tagger, self.keep_tempfiles)
        return _TEMPORARY[tagger]

    @name.setter
    def name(self, path: FilePath) -> None:
        self._crf.model_filename = path
        if os.path.exists(path):
            self._crf._tagger = None  # the next use reads that file

    def cleanup(self) -> None:
        """Remove the temporary file. The model stays in memory."""
        if self._crf._tagger in _TEMPORARY and not self.keep_tempfiles:
            _remove(_TEMPORARY.pop(self._crf._tagger), os.getpid())


def _written(tagger: Tagger, keep: bool) -> str:
    content = crfsuite.content_of(engine_of(tagger.model).parts)
    with tempfile.NamedTemporaryFile(prefix="model", suffix=".crfsuite", delete=False) as file:
        if not keep:
            weakref.finalize(tagger, _remove, file.name, os.getpid())
        file.write(content)
    return file.name


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        Path(path).unlink(missing_ok=True)
