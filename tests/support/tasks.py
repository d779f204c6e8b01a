"""A toy language with entities, as rows and as feature dicts."""

import dataclasses

import numpy as np

from crfopt.features.dicts.table import DictTable
from crfopt.labels.partial import read_labels
from crfopt.tables.from_lists import table_of

TEMPLATE = "U0:%x[0,0]\nU1:%x[-1,0]\nU2:%x[1,0]\nB\n"


def toy_rows(sentences, seed=0, types=("PER", "LOC"), noise=0.0):
    """Each word gives its IOB2 label away, but for a share `noise` of them."""
    rng = np.random.default_rng(seed)
    X, y = [], []
    for _ in range(sentences):
        labels = []
        for kind in rng.choice(["O", *types], rng.integers(1, 5)):
            labels += ["O"] if kind == "O" else [f"B-{kind}", *[f"I-{kind}"] * rng.integers(3)]
        words = [f"{label.lower()}{rng.integers(4)}" for label in labels]
        X.append(["blur" if rng.random() < noise else word for word in words])
        y.append(labels)
    return X, y


def toy_dicts(sentences, seed=0, **options):
    X, y = toy_rows(sentences, seed, **options)
    return [
        [
            {
                "bias": 1.0,
                "word": word,
                "first": at == 0,
                "size": len(word) / 4,
                "-1": words[at - 1],
            }
            for at, word in enumerate(words)
        ]
        for words in X
    ], y


def labelled(table, y):
    return dataclasses.replace(table, labels=read_labels(y, table.starts))


def row_table(X, y):
    return labelled(table_of(X), y)


def dict_table(X, y):
    return labelled(DictTable.of(X), y)
