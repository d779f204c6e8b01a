"""A tagger and a chunk parser for NLTK, trained from its corpus objects."""

import os
from collections.abc import Iterable, Iterator
from typing import Any, Self

from nltk.chunk import ChunkParserI
from nltk.tag import TaggerI
from nltk.tree import Tree

from crfopt.errors import CrfoptError
from crfopt.io.reader import check_labels
from crfopt.model.model import Model, engine_of
from crfopt.tables.from_lists import lists_of, table_of

__all__ = ["CRFChunkParser", "CRFTagger"]

Token = str | tuple[str, ...]


class _Trainable:
    """Holds `model`, a crfopt.Model: `model.save(path)` keeps it, and `cls(load(path))` uses it."""

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            name = type(self).__name__
            raise CrfoptError(
                f"{name} takes a crfopt.Model, not a {type(model).__name__}; "
                f"use {name}.train(sentences) or {name}(crfopt.load(path))"
            )
        self.model = model

    @classmethod
    def train(
        cls,
        sentences: Iterable[Any],
        template: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> Self:
        """Train on a corpus's sentences, and return a new tagger or parser.

        Args:
            sentences: Lists of `(token, tag)` for a tagger; trees of chunks for a parser.
            template: As for `crfopt.CRF`.
            **options: The other parameters of `crfopt.CRF`.

        Raises:
            CrfoptError: The sentences are of the other kind, or chunks nest.
        """
        from crfopt.train.config import TrainConfig
        from crfopt.train.fitting import fit_to_the_end

        config = TrainConfig.of({"template": template, **options})
        table = table_of(*cls._examples(sentences))
        check_labels(table, "the corpus")
        return cls(Model(fit_to_the_end(table, config)[0]))

    @staticmethod
    def _examples(sentences: Iterable[Any]) -> tuple[list[list[Token]], list[list[str]]]:
        raise NotImplementedError


class CRFTagger(_Trainable, TaggerI):
    """Trains on `corpus.tagged_sents()`. A token is a word, or a tuple such as (word, POS).

    The constructor takes a `crfopt.Model`, and keeps it as `model`.
    """

    def tag(self, tokens: Iterable[Token]) -> list[tuple[Token, str]]:
        """A `(token, tag)` pair for each token of one sentence."""
        return self.tag_sents([tokens])[0]

    def tag_sents(self, sentences: Iterable[Iterable[Token]]) -> list[list[tuple[Token, str]]]:
        """`tag` for many sentences, which is quicker than a call for each."""
        X = lists_of(sentences, "the input", "tokens")
        return [
            list(zip(*pair, strict=True)) for pair in zip(X, self.model.predict(X), strict=True)
        ]

    @staticmethod
    def _examples(sentences: Iterable[Any]) -> tuple[list[list[Token]], list[list[str]]]:
        tagged = lists_of(sentences, "the corpus", "(token, tag) pairs")
        for index, sentence in enumerate(tagged):
            for at, pair in enumerate(sentence):
                if isinstance(pair, Tree) or not isinstance(pair, tuple | list) or len(pair) != 2:
                    raise CrfoptError(
                        f"sentence {index}, token {at}: expected a (token, tag) pair, not "
                        f"{pair!r:.60}; give a corpus's tagged_sents()"
                    )
        X = [[token for token, _ in sentence] for sentence in tagged]
        return X, [[tag for _, tag in sentence] for sentence in tagged]


class CRFChunkParser(_Trainable, ChunkParserI):
    """Trains on `corpus.chunked_sents()`, and parses sentences of (word, POS) into such trees.

    The constructor takes a `crfopt.Model` whose labels mark spans, and keeps it as `model`.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        if not engine_of(model).parts.tagset.scheme.marks_spans:
            raise CrfoptError("the model's labels do not mark spans; use it in a CRFTagger")

    def parse(self, tokens: Iterable[Token]) -> Tree:
        """The sentence under the root S, with a subtree for each chunk."""
        return next(self.parse_sents([tokens]))

    def parse_sents(self, sents: Iterable[Iterable[Token]]) -> Iterator[Tree]:
        """`parse` for many sentences, which is quicker than a call for each."""
        leaves = [each.leaves() if isinstance(each, Tree) else each for each in sents]
        X = lists_of(leaves, "the input", "tokens")
        scheme = engine_of(self.model).parts.tagset.scheme
        return map(_tree, X, map(scheme.spans, self.model.predict(X)))

    def parse_one(self, sent: Iterable[Token]) -> Tree:
        """The same as `parse`."""
        return self.parse(sent)

    def parse_all(self, sent: Iterable[Token]) -> list[Tree]:
        """A list of the one tree that `parse` gives."""
        return [self.parse(sent)]

    @staticmethod
    def _examples(sentences: Iterable[Any]) -> tuple[list[list[Token]], list[list[str]]]:
        X, y = [], []
        for index, tree in enumerate(sentences):
            if not isinstance(tree, Tree):
                raise CrfoptError(
                    f"sentence {index}: expected a Tree, not {tree!r:.60}; "
                    "give a corpus's chunked_sents()"
                )
            X.append(tree.leaves())
            y.append([label for child in tree for label in _labels(child, index)])
        return X, y


def _labels(child: Tree | Token, sentence: int) -> list[str]:
    """In IOB2. NLTK's own conversions take no tokens but (word, POS), and no other scheme."""
    if not isinstance(child, Tree):
        return ["O"]
    if any(isinstance(leaf, Tree) for leaf in child):
        raise CrfoptError(
            f"sentence {sentence}: the chunk {child.label()} holds another, but chunks cannot "
            "nest; flatten it, or give chunked_sents() and not parsed_sents()"
        )
    return [f"{'I' if at else 'B'}-{child.label()}" for at in range(len(child))]


def _tree(tokens: Any, spans: list[tuple[str, int, int]]) -> Tree:
    children = list(tokens)
    for kind, start, stop in reversed(spans):
        children[start:stop] = [Tree(kind, children[start:stop])]
    return Tree("S", children)
