"""The spaCy component `crfopt`, which sets a Doc's entities.

spaCy imports this whenever it makes a pipeline, so the rest of crfopt is imported only on use.
"""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import srsly
from spacy.language import Language
from spacy.scorer import get_ner_prf
from spacy.tokens import Doc, Span
from spacy.util import minibatch

import crfopt
from crfopt.errors import CrfoptError

if TYPE_CHECKING:
    from crfopt.model.model import Model

__all__ = ["EntityTagger"]

_NO_MODEL = 'the crfopt component has no model; add it with config={"model": PATH}'


class EntityTagger:
    """Tags a Doc's text with the model's own tokenizer, and lays the spans on spaCy's tokens."""

    def __init__(self, encoder: str | None = None, device: str | None = None) -> None:
        self._placement = encoder, device  # as for `crfopt.load`
        self._models: list[Model] = []  # the tagger, and then those that supply its columns
        self._lack = _NO_MODEL

    def use(
        self,
        model: "Model | str | os.PathLike[str]",
        columns_from: "Iterable[Model | str | os.PathLike[str]]" = (),
    ) -> Self:
        """Give the component its model, and return the component.

        Args:
            model: A `crfopt.Model`, or the path of one.
            columns_from: Models or paths, as for `Model.predict_text`.

        Raises:
            CrfoptError: The model finds no spans, or cannot tag raw text.
        """
        from crfopt.model.model import Model, engine_of, load, placed

        given = [model, *columns_from]
        if not all(isinstance(each, Model | str | os.PathLike) for each in given):
            raise CrfoptError("give a crfopt.Model, such as a CRF's model_, or the path of one")
        models = [each if isinstance(each, Model) else load(each) for each in given]
        models[0] = placed(models[0], *self._placement, None)
        if not engine_of(models[0]).parts.tagset.scheme.marks_spans:
            raise CrfoptError(
                "the model finds no entities: its labels are not like B-PER and O; if a run of one "
                "label is an entity, train with --scheme runs"
            )
        models[0].predict_text([], columns_from=models[1:])  # which checks that they fit
        self._models = models
        _declare_confidence()
        return self

    @property
    def labels(self) -> tuple[str, ...]:
        """The types of entity that it finds, sorted."""
        from crfopt.model.model import engine_of

        types = engine_of(self._models[0]).graph(False).of_type if self._models else {}
        return tuple(sorted(filter(None, types)))

    def __call__(self, doc: Doc) -> Doc:
        return next(self.pipe([doc]))

    def pipe(self, docs: Iterable[Doc], *, batch_size: int = 1000) -> Iterator[Doc]:
        """Yield the `docs` with their entities set, tagging `batch_size` of them in one call."""
        model, *others = self._loaded()
        for batch in minibatch(docs, batch_size):
            records = model.predict_text([doc.text for doc in batch], columns_from=others)
            for doc, record in zip(batch, records, strict=True):
                _add_entities(doc, record["spans"])
                yield doc

    def score(self, examples: Iterable[Any], **unused: Any) -> dict[str, Any]:
        """spaCy's scores of entities, for `nlp.evaluate`."""
        return get_ner_prf(examples)

    def to_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> None:
        """Save the models in the folder `path`."""
        Path(path).mkdir(exist_ok=True)
        for column, model in enumerate(self._loaded()):
            model.save(_file(path, column))

    def from_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> Self:
        """Load what `to_disk` saved."""
        from crfopt.model.model import engine_of

        model = crfopt.load(_file(path, 0))
        columns = range(1, engine_of(model).parts.extractor.inputs)
        return self.use(model, [_file(path, column) for column in columns])

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        """The models, as bytes."""
        from crfopt.model.model import bytes_of

        return srsly.msgpack_dumps(list(map(bytes_of, self._loaded())))

    def from_bytes(self, content: bytes, *, exclude: Iterable[str] = ()) -> Self:
        """Load what `to_bytes` gave."""
        from crfopt.model.model import from_content

        model, *others = (from_content(each, "the bytes") for each in srsly.msgpack_loads(content))
        return self.use(model, others)

    def _loaded(self) -> "list[Model]":
        if not self._models:
            raise CrfoptError(self._lack)
        return self._models


@Language.factory(
    "crfopt",
    assigns=["doc.ents", "token.ent_iob", "token.ent_type"],
    default_config={"model": None, "columns_from": [], "encoder": None, "device": None},
    default_score_weights={"ents_f": 1.0, "ents_p": 0.0, "ents_r": 0.0, "ents_per_type": None},
)
def make_component(
    nlp: Language,
    name: str,
    model: str | None,
    columns_from: list[str],
    encoder: str | None = None,
    device: str | None = None,
) -> EntityTagger:
    component = EntityTagger(encoder, device)
    if model is not None:
        try:
            component.use(model, columns_from)
        except CrfoptError as error:
            # A saved pipeline is built from its old config, whose files may be gone, and only then
            # given its own copies. So this is an error only if the component is used without them.
            component._lack = str(error)
    return component


def _add_entities(doc: Doc, spans: list[dict[str, Any]]) -> None:
    """A span grows to whole tokens. Where two then overlap, the earlier set or the surer stays."""
    _declare_confidence()  # again, as a worker process may have the component from a pickle
    entities = list(doc.ents)
    taken = {token.i for entity in entities for token in entity}
    for span in sorted(spans, key=lambda span: -span["confidence"]):
        entity = doc.char_span(span["start"], span["end"], span["label"], alignment_mode="expand")
        if entity is not None and taken.isdisjoint(tokens := range(entity.start, entity.end)):
            taken.update(tokens)
            entity._.confidence = span["confidence"]
            entities.append(entity)
    doc.set_ents(entities)


def _declare_confidence() -> None:
    """Not on import, which would take the name from those who never use the component."""
    if not Span.has_extension("confidence"):
        Span.set_extension("confidence", default=None)


def _file(folder: str | os.PathLike[str], column: int) -> Path:
    return Path(folder, f"column-{column}.crf" if column else "model.crf")
