"""A table that was read from CRFsuite's attribute files, as one of feature dicts."""

import numpy as np

from crfopt.compiler.arrays import starts_of
from crfopt.features.dicts.table import DictTable
from crfopt.features.strings import Strings
from crfopt.io.formats.crfsuite import parse_attribute
from crfopt.kernels.layout import Attributes
from crfopt.tables.chunks import tokens_of
from crfopt.tables.scanner import column_of_lines
from crfopt.tables.table import Table

_LINES_AT_ONCE = 1 << 15


def as_dicts(table: Table | DictTable) -> Table | DictTable:
    """Any other table as it is. Each distinct field of a batch of lines is parsed only once."""
    if not (isinstance(table, Table) and table.holds_attributes):
        return table
    lines = table.columns[-1]
    number_of: dict[str, int] = {}
    counts, ids, values = [], [np.zeros(0, np.int32)], [np.zeros(0, np.float32)]
    for first in range(0, len(lines.values), _LINES_AT_ONCE):
        batch = lines.values[first : first + _LINES_AT_ONCE]
        counts += [line.count("\t") + 1 for line in batch]
        fields = column_of_lines("\n".join(batch).replace("\t", "\n"))
        names, own = zip(*map(parse_attribute, fields.values), strict=True)
        numbers = [number_of.setdefault(name, len(number_of)) if name else -1 for name in names]
        ids.append(np.array(numbers, np.int32)[fields.codes])
        values.append(np.array(own, np.float32)[fields.codes])
    places, starts = tokens_of(starts_of(counts), lines.codes)
    every_id = np.concatenate(ids)[places]
    is_named = every_id >= 0  # two tabs in a row have nothing between them
    attributes = Attributes(
        starts_of(is_named)[starts], every_id[is_named], np.concatenate(values)[places[is_named]]
    )
    return DictTable(Strings.of(list(number_of)), attributes, table.starts, table.labels)
