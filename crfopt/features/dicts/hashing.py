"""Feature hashing for feature dicts."""

from dataclasses import replace

import numpy as np

from crfopt.features.dictionary import Dictionary, KeyTable
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.dicts.table import DictTable
from crfopt.kernels.layout import Encoded


def learn_hashed(
    extractor: DictExtractor, table: DictTable, min_count: int, hash_bits: int
) -> tuple[DictExtractor, Encoded]:
    """`extractor.learn`, after each attribute has taken the name of the first with its hash."""
    numbers = KeyTable(hash_bits=hash_bits).add(table.names.keys()[:, 0])
    names = table.names.take(np.unique(numbers, return_index=True)[1])
    attributes = table.attributes._replace(ids=numbers[table.attributes.ids])
    extractor, encoded = extractor.learn(
        replace(table, names=names, attributes=attributes), min_count
    )
    return replace(extractor, states=Dictionary(extractor.states.names, hash_bits)), encoded
