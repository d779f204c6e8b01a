"""The tasks on which defaults are chosen, from the folder that CRFOPT_DATA names."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crfopt.errors import CrfoptError
from crfopt.io.corpora import load_corpus
from crfopt.io.reader import read_table
from crfopt.tables.chunks import selected
from crfopt.tables.table import Column, Table

NEWS, BIOMEDICAL = "unlabelled/news.txt.gz", "unlabelled/biomedical.txt.gz"


class Corpus(NamedTuple):
    train: Table
    test: Table
    dev: Table | None = None
    unlabelled: str | None = None  # text of its kind, for vectors

    def split(self, test: bool) -> tuple[Table, Table]:
        """What to train on and what to score; without a dev set, the last quarter is held out."""
        if test or self.dev is not None:
            return self.train, self.test if test or self.dev is None else self.dev
        count = self.train.sentences
        kept = count * 3 // 4
        return selected(self.train, range(kept)), selected(self.train, range(kept, count))


def data_path(name: str) -> Path:
    path = Path(os.environ.get("CRFOPT_DATA", ""), name)
    if not path.is_file():
        raise CrfoptError(f"{path} is missing; set CRFOPT_DATA to a folder that holds {name}")
    return path


def _read(pattern: str, *parts: str) -> list[Table]:
    return [read_table(data_path(pattern.format(part))) for part in parts]


@functools.cache
def _dutch() -> Corpus:
    train, test, dev = _read("conll2002-dutch/{}.txt", "train", "test", "dev")
    return Corpus(train, test, dev)


def _anatem() -> Corpus:
    train, test, dev = _read("anatem/{}.tsv", "train", "test", "dev")
    return Corpus(train, test, dev, BIOMEDICAL)


def _changed(corpus: Corpus, change: Callable[[Table], Table]) -> Corpus:
    dev = None if corpus.dev is None else change(corpus.dev)
    return Corpus(change(corpus.train), change(corpus.test), dev, corpus.unlabelled)


def _treebank(name: str, change: Callable[[Table], Table], text: str | None = None) -> Corpus:
    """The treebank's dev part is the training set."""
    train, test = map(change, _read(f"ud/{name}-{{}}.conllu", "dev", "test"))
    return Corpus(train, test, None, text)


def _words_alone(table: Table) -> Table:
    return Table(table.columns[:1], table.starts, table.labels)


def _with_random_tags(table: Table) -> Table:
    codes = np.random.default_rng(table.tokens).integers(12, size=table.tokens, dtype=np.int32)
    tags = Column(codes, [f"T{number}" for number in range(12)])
    return Table((table.columns[0], tags), table.starts, table.labels)


def _characters(table: Table) -> Table:
    """Each word as a span of characters."""
    words = table.columns[0].strings()
    labels = Column.of("I-W" if at else "B-W" for word in words for at in range(len(word)))
    ends = np.cumsum([0, *map(len, words)])
    return Table((Column.of("".join(words)),), ends[table.starts], labels)


TASKS: dict[str, Callable[[], Corpus]] = {
    "conll2000": lambda: Corpus(*load_corpus("conll2000"), unlabelled=NEWS),
    "conll2000-np": lambda: Corpus(*load_corpus("conll2000-np"), unlabelled=NEWS),
    "jnlpba": lambda: Corpus(*load_corpus("jnlpba"), unlabelled=BIOMEDICAL),
    "anatem": _anatem,
    "dutch": _dutch,
    "dutch-words": lambda: _changed(_dutch(), _words_alone),
    "dutch-random": lambda: _changed(_dutch(), _with_random_tags),
    "english-pos": lambda: _treebank("en_ewt", _words_alone, NEWS),
    "chinese": lambda: _treebank("zh_gsdsimp", _characters),
    "sample": lambda: Corpus(*load_corpus("sample")),
}
