"""CoNLL-2000's training sentences, with a vector for each word."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import error_at
from crfopt.features.encoders.source import Encoder
from crfopt.tables.chunks import selected, tokens_of
from crfopt.tables.table import Table
from experiments import common
from experiments.benchmark.accuracy.suite import TASKS

ENCODER = "FacebookAI/roberta-base"
_HELD_OUT = 1000  # sentences, at the end


class Sentences(NamedTuple):
    arrays: list[Array]
    labels: list[list[str]]


def new_parser(description: str | None) -> argparse.ArgumentParser:
    parser = common.new_parser(description)
    parser.add_argument(
        "--vectors",
        type=Path,
        metavar="FILE.npy",
        help=f"a row for each training token (default: those of {ENCODER}, made now)",
    )
    return parser


def load(arguments: argparse.Namespace, tokens: int) -> tuple[Sentences, Sentences]:
    """The first sentences, with about so many tokens; and the last, to score."""
    table = TASKS["sample" if arguments.quick else "conll2000"]().train
    kept = table.sentences - (20 if arguments.quick else _HELD_OUT)
    first = np.arange(min(kept, int(table.starts.searchsorted(tokens))))
    last = np.arange(kept, table.sentences)
    return _sentences(table, first, arguments), _sentences(table, last, arguments)


def _sentences(table: Table, chosen: Array, arguments: argparse.Namespace) -> Sentences:
    part, (tokens, starts) = selected(table, chosen), tokens_of(table.starts, chosen)
    if arguments.quick:  # a random vector for each part of speech
        tags = table.columns[1]
        vectors = np.random.default_rng(0).normal(size=(len(tags.values), 16))[tags.codes[tokens]]
    elif arguments.vectors:
        if len(given := np.load(arguments.vectors, mmap_mode="r")) != table.tokens:
            raise error_at(arguments.vectors, None, f"give {table.tokens:,} rows, one a token")
        vectors = given[tokens]
    else:
        vectors = Encoder.named(ENCODER, None, None, None).read(part).to_array()
    assert part.labels is not None
    return Sentences(np.split(vectors, starts[1:-1]), part.labels.by_sentence(starts))
