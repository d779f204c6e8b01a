"""The trained model that users hold."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from crfopt import export
from crfopt.compiler.arrays import copy
from crfopt.errors import CrfoptError
from crfopt.model.engine import Engine
from crfopt.model.file import MODEL_FORMAT, contents_of, parts_from
from crfopt.model.parts import Parts
from crfopt.model.summary import summarize
from crfopt.storage import FilePath
from crfopt.tables.from_lists import labels_of

if TYPE_CHECKING:
    from crfopt.model.inference import Known
    from crfopt.model.posterior import Labelling, Span
    from crfopt.model.sentence import Sentence

_CRFSUITE = b"lCRF"  # how its files begin


class Model:
    """A trained CRF, from `crfopt.load` or a `CRF`'s `model_`.

    It never changes, so threads and worker processes can share it. Its methods have three
    arguments in common:

    - `X` holds sentences of tokens like those it was trained on: tuples of columns, bare strings
      or feature dicts. If it was trained with arrays of numbers, a sentence is such an array, or
      the pair `(tokens, array)`, as it was then.
    - `known[s][t]` is the label of token t of sentence s, a set of its possible labels, or None.
    - `well_formed` admits only labellings that the label scheme allows: no I-PER after O in IOB2.

    Every probability is conditional on `known` and `well_formed`. The methods raise `CrfoptError`
    if a token is unlike those of training, or if the constraints admit no labelling.
    """

    __slots__ = ("__weakref__", "_engine")

    def __init__(self, parts: Parts) -> None:
        self._engine = Engine(parts)

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels that it can predict, sorted."""
        return self._engine.parts.tagset.labels

    def predict(
        self,
        X: Iterable[Any],
        *,
        known: Known | None = None,
        well_formed: bool = False,
        threads: int | None = None,
    ) -> list[list[str]]:
        """Find the best labelling of each sentence.

        Args:
            threads: The most threads to use; by default all cores.

        Returns:
            A list of labels for each sentence.
        """
        if threads is not None:
            _check_count("threads", threads)
        if sentence := self._lone_sentence(X, known, well_formed):
            return [sentence.best()]
        encoded = self._engine.parts.placed(None, None, threads).extractor.encode_sentences(X)
        if known is not None:
            return [each.best() for each in self._engine.posteriors(encoded, known, well_formed)]
        return self._engine.best(encoded, threads, well_formed).by_sentence(encoded.starts)

    def predict_marginals(
        self, X: Iterable[Any], *, known: Known | None = None, well_formed: bool = False
    ) -> list[list[dict[str, float]]]:
        """Find every label's probability at each token.

        Returns:
            For each sentence, a dict from label to probability for each token.
        """
        if sentence := self._lone_sentence(X, known, well_formed):
            return [sentence.marginals_by_label()]
        encoded, labels = self._engine.parts.extractor.encode_sentences(X), self.labels
        return [
            [dict(zip(labels, row, strict=True)) for row in each.marginals().tolist()]
            for each in self._engine.posteriors(encoded, known, well_formed)
        ]

    def predict_nbest(
        self, X: Iterable[Any], n: int, *, known: Known | None = None, well_formed: bool = False
    ) -> list[list[Labelling]]:
        """Find the `n` best labellings of each sentence, or as many as there are.

        Returns:
            For each sentence, a list of `Labelling`, the best first.
        """
        _check_count("n", n)
        if sentence := self._lone_sentence(X, known, well_formed):
            return [sentence.posterior().nbest(n)]
        encoded = self._engine.parts.extractor.encode_sentences(X)
        return [each.nbest(n) for each in self._engine.posteriors(encoded, known, well_formed)]

    def predict_spans(
        self, X: Iterable[Any], *, known: Known | None = None, well_formed: bool = False
    ) -> list[list[Span]]:
        """Find the spans of each sentence's best labelling, with their confidences.

        Returns:
            A list of `Span` for each sentence.

        Raises:
            CrfoptError: The model's labels mark no spans.
        """
        self._engine.require_spans()
        if sentence := self._lone_sentence(X, known, well_formed):
            return [sentence.spans()]
        encoded = self._engine.parts.extractor.encode_sentences(X)
        return [
            each.spans(each.best()) for each in self._engine.posteriors(encoded, known, well_formed)
        ]

    def predict_text(
        self,
        texts: Iterable[str],
        *,
        columns_from: Model | Iterable[Model] = (),
        well_formed: bool = False,
    ) -> list[dict[str, Any]]:
        """Tokenize raw texts as in training, and find their spans.

        Args:
            texts: A string for each document.
            columns_from: A model for each input column after the words, such as a POS tagger.

        Returns:
            For each text, `{"text": ..., "spans": [...]}`, or "tokens" if labels mark no spans.
            Each has a "start" and an "end" in code points, a "label", a "text" and a "confidence".

        Raises:
            CrfoptError: The model reads feature dicts, or a column that no model supplies.
        """
        from crfopt.model.text_tagger import TextTagger, batches

        others = list(columns_from) if isinstance(columns_from, Iterable) else [columns_from]
        if not all(isinstance(other, Model) for other in others):
            raise CrfoptError("columns_from takes models; read their files with crfopt.load")
        tagger = TextTagger(self._engine, list(map(engine_of, others)), well_formed)
        return [record for batch in batches(texts) for record in tagger.records(batch)]

    def probability(
        self,
        X: Iterable[Any],
        y: Iterable[Iterable[str]],
        *,
        known: Known | None = None,
        well_formed: bool = False,
    ) -> list[float]:
        """Find the probability of the labels `y[s]` for each sentence `X[s]`.

        Returns:
            A number for each sentence; 0 for a labelling that the model could never give.
        """
        encoded = self._engine.parts.extractor.encode_sentences(X)
        labellings = labels_of(y, np.diff(encoded.starts).tolist()).by_sentence(encoded.starts)
        pairs = zip(self._engine.posteriors(encoded, known, well_formed), labellings, strict=True)
        return [each.probability(labels) for each, labels in pairs]

    def inspect(self, top: int = 10) -> dict[str, Any]:
        """Describe the model, with its `top` strongest features and transitions.

        Returns:
            What `crfopt inspect --json` prints: labels, sizes, settings, template and weights.
        """
        return summarize(self._engine.parts, top)

    def save(self, path: FilePath) -> None:
        """Write the model file. Whatever happens, `path` holds the old file or the new, whole.

        Raises:
            CrfoptError: The file cannot be written.
        """
        MODEL_FORMAT.write(path, *contents_of(self._engine.parts))

    def shrink(self, max_weights: int | None = None) -> Model:
        """Prune and round the weights.

        Args:
            max_weights: The most weights to keep, whatever that costs in accuracy.

        Returns:
            A far smaller model with nearly the same answers.
        """
        from crfopt.model.compression.shrink import shrunk

        if max_weights is not None:
            _check_count("max_weights", max_weights)
        return Model(shrunk(self._engine.parts, max_weights))

    def export(self, path: FilePath, to: str) -> None:
        """Write the model for another runtime.

        Args:
            path: The file to write, or for "python" the package's folder.
            to: "crfsuite", "wapiti" or "python".

        Raises:
            CrfoptError: That runtime cannot compute this model exactly.
        """
        export.write(self._engine.parts, path, to)

    def _lone_sentence(self, X: Any, known: Known | None, well_formed: bool) -> Sentence | None:
        return self._engine.lone_sentence(X) if known is None and not well_formed else None

    def __reduce__(self) -> tuple[Callable[..., Model], tuple[bytes, str | None]]:
        encoder = self._engine.parts.encoder
        return _from_bytes, (bytes_of(self), encoder.device if encoder else None)

    def __repr__(self) -> str:
        weights = self._engine.parts.sizes[1]
        return f"<crfopt.Model: {len(self.labels)} labels, {weights:,} weights>"


def engine_of(model: Model) -> Engine:
    """A model's inner interface, for crfopt's own use."""
    return model._engine


def load(path: FilePath, *, encoder: FilePath | None = None, device: str | None = None) -> Model:
    """Read the model file at `path`: crfopt's own, or CRFsuite's as `convert` does.

    Args:
        encoder: The name or folder of the model's encoder, if it is not where it was in training.
        device: Where torch runs that encoder; by default "cpu".

    Returns:
        A `Model`.

    Raises:
        CrfoptError: The file is missing, damaged, of another kind, or from a newer crfopt.
    """
    return Model(load_parts(path).placed(encoder, device, None))


def placed(model: Model, encoder: Any, device: str | None, threads: int | None) -> Model:
    """See `Parts.placed`."""
    parts = model._engine.parts.placed(encoder, device, threads)
    return model if parts is model._engine.parts else Model(parts)


def load_parts(path: FilePath) -> Parts:
    with contextlib.suppress(OSError):  # the reader below words the error
        if os.path.isfile(path):  # a pipe cannot be read twice
            with open(path, "rb") as file:
                if (head := file.read(len(_CRFSUITE))) == _CRFSUITE:
                    return parse_parts(head + file.read(), path)
    return parts_from(*MODEL_FORMAT.read(path), path)


def bytes_of(model: Model) -> bytes:
    """What `save` writes."""
    return b"".join(MODEL_FORMAT.pieces(*contents_of(model._engine.parts)))


def from_content(content: bytes, source: FilePath) -> Model:
    return Model(parse_parts(content, source))


def parse_parts(content: bytes, source: FilePath) -> Parts:
    """`load_parts`, given a file's bytes and what messages call it."""
    if content.startswith(_CRFSUITE):
        from crfopt.export import conversion, crfsuite

        return conversion.converted(crfsuite.parse(content, source, "utf-8"), source)
    aligned = copy(np.frombuffer(content, np.uint8))
    return parts_from(*MODEL_FORMAT.parse(aligned, source), source)


def _check_count(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise CrfoptError(f"{name} is {value!r}; give a whole number, 1 or more")


def _from_bytes(content: bytes, device: str | None = None) -> Model:
    """Pickles name this function, so it can never move."""
    return placed(from_content(content, "the pickle"), None, device, None)
