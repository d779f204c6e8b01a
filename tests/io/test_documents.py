import itertools

import numpy as np
import pytest

from crfopt.io.reader import read_blocks, read_table
from crfopt.tables.chunks import selected
from crfopt.tables.concatenation import concatenated
from crfopt.tables.table import Column, Table, Unexpressed

SIZES = [2, 1, 40, 3] * 20  # the sentences of each document
CONLLU = "1\tHi\t_\tINTJ\t_\t_\t_\t_\t_\t_\n\n"
LAYOUTS = {
    "docstart.txt": ("", lambda d, s: "-DOCSTART- O\n\n" * (s == 0) + "Hi O\nAnn B\n\n"),
    "closing.txt": ("", lambda d, s: "-DOCSTART- O\n" * (s == 0 < d) + "Hi O\nAnn B\n\n"),
    "medline.txt": ("", lambda d, s: f"###MEDLINE:{d}\n\n" * (s == 0) + "Hi\tO\nAnn\tB\n\n"),
    "named.conllu": ("", lambda d, s: f"# newdoc id = n{d}\n" * (s == 0) + CONLLU),
    "unnamed.conllu": ("", lambda d, s: "# newdoc\n" * (s == 0) + "# newpar\n" + CONLLU),
    "column.tsv": ("doc_id\tword\ttag\n", lambda d, s: f"{d}\tHi\tO\n{d}\tAnn\tB\n\n"),
    "sparse.csv": ("doc,word,tag\n", lambda d, s: f"{'' if s else d},Hi,O\n,Ann,B\n\n"),
    "numbered.csv": ("doc,sentence,word,tag\n", lambda d, s: f"{d},{s},Hi,O\n{d},{s},Ann,B\n"),
}


def runs(table):
    return [len(list(run)) for _, run in itertools.groupby(table.documents.strings())]


@pytest.mark.parametrize("name", LAYOUTS)
def test_documents_are_followed_across_blocks_and_files(name, tmp_path):
    head, sentence = LAYOUTS[name]
    text = head + "".join(sentence(d, s) for d, size in enumerate(SIZES) for s in range(size))
    paths = [tmp_path / name, tmp_path / f"other-{name}"]
    for path in paths:
        path.write_text(text)
    assert (
        runs(concatenated(block.table for block in read_blocks(paths[0], block_bytes=200))) == SIZES
    )
    both = read_table(paths)
    assert runs(both) == SIZES * 2
    assert len(set(both.documents.strings())) == 2 * len(SIZES)


def test_files_without_documents_have_none(tmp_path):
    (tmp_path / "a.txt").write_text("Hi O\nAnn B\n\n# newdocument follows\nBo B\n")
    assert read_table([tmp_path / "a.txt"] * 2).documents is None


def test_unexpressed_spans_stay_with_their_tokens():
    words = Column.of("abcde")
    spans = [Unexpressed("X", 0, 1), Unexpressed("Y", 3, 5)]
    table = Table((words,), np.array([0, 2, 5]), words, unexpressed=spans)
    part = selected(concatenated(iter([table, table])), np.array([1, 2]))
    cells = part.columns[0].strings()
    found = [(span.type, cells[span.start : span.stop]) for span in part.unexpressed]
    assert found == [("Y", ["d", "e"]), ("X", ["a"])]
