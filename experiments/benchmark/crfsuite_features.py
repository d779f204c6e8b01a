"""Feature dicts as users of sklearn-crfsuite write them, for the comparisons with it."""

from collections.abc import Sequence
from typing import Any

from crfopt.tables.table import Table

Features = dict[str, Any]


def rows_of(table: Table) -> tuple[list[list[tuple[str, ...]]], list[list[str]]]:
    assert table.labels is not None
    columns = [column.by_sentence(table.starts) for column in table.columns]
    rows = [list(zip(*cells, strict=True)) for cells in zip(*columns, strict=True)]
    return rows, table.labels.by_sentence(table.starts)


def feature_dicts(sentence: Sequence[tuple[str, ...]]) -> list[Features]:
    """The word, its form and any POS tag, for each token and its two neighbours."""
    return [_features(sentence, at) for at in range(len(sentence))]


def nested_dicts(sentence: Sequence[tuple[str, ...]]) -> list[Features]:
    """The same, as usaddress arranges such things: each neighbour's in a dict of its own."""
    own = [
        {
            "word": word.lower(),
            "title": word.istitle(),
            "upper": word.isupper(),
            "pos": [*tags, *(f"{tag[:2]}*" for tag in tags)],
        }
        for word, *tags in sentence
    ]
    edge = {"edge": True}
    return [
        {"bias": 1.0, "suffix": [word[-2:], f"-{word[-3:]}"], "digit": word.isdigit(), **token}
        | {"previous": before, "next": after}
        for (word, *_), before, token, after in zip(
            sentence, [edge, *own], own, [*own[1:], edge], strict=False
        )
    ]


def _features(sentence: Sequence[tuple[str, ...]], at: int) -> Features:
    word = sentence[at][0]
    features = {"bias": 1.0, "suffix3": word[-3:], "suffix2": word[-2:], "digit": word.isdigit()}
    for offset in (-1, 0, 1):
        if not 0 <= at + offset < len(sentence):
            features[f"{offset}:edge"] = True
            continue
        word, *tags = sentence[at + offset]
        features[f"{offset}:word"] = word.lower()
        features[f"{offset}:title"] = word.istitle()
        features[f"{offset}:upper"] = word.isupper()
        for tag in tags:
            features[f"{offset}:pos"], features[f"{offset}:pos2"] = tag, tag[:2]
    return features
