"""Seeded damage to valid data files, which must end in a table or in a CrfoptError, and soon.

For a longer run than the tests make, give a first seed and a count:

    NUMBA_BOUNDSCHECK=1 python -m tests.support.fuzzing 0 100000
"""

import faulthandler
import gzip
import json
import random
import re
import sys
import tempfile
import warnings
import zipfile
from collections import Counter
from pathlib import Path

from crfopt.columns.matching import Expected
from crfopt.errors import CrfoptError, DataWarning
from crfopt.features.dicts.attribute_files import as_dicts
from crfopt.io import reader
from crfopt.io.formats import FORMATS
from crfopt.io.options import ReadOptions
from crfopt.tables.table import Column
from crfopt.train.inputs import review
from tests.io.test_annotations import TEXTS, TOOLS, WEBANNO, tabbed
from tests.io.test_layouts import LAYOUTS
from tests.io.test_reader import CONLLU, FORMS
from tests.support import writers
from tests.support.layouts import LABELS, text_of

_SECONDS = 60  # for one case, compiling included
_JUNK = [each.encode() for each in "\n\r\t \"',;|/_#\\[]{}:=-0é😀"]
_JUNK += [b"", b"\n\n", b"\0", b"\xff", b" \t", b"-DOCSTART-", b"B-x y", b"null", b"\\ud800", b"-1"]
_JUNK += [b"9" * 5000, b"[" * 2000, b"1e999", "²٣".encode(), b"sentence", b"label", b"sep=,"]
_JUNK += [b"<", b">", b"</s>", b"<a>", b"&", b"\xef\xbb\xbf", b"|t|"]
_VALUE = re.compile(rb""""[^"]*"|\d+|\[[^][]*\]|\{[^{}]*\}""")
_VALUES = b'null true -1 0 1.5 99999999999999999999 NaN "" "7" [] [[]] [null] {} [{}]'.split()
_BRAT = "T1\tPER 0 3;4 7\tAnn Lee\nT2\tLOC 13 17\tLund\nR1\tIn Arg1:T1 Arg2:T2\nA1\tNeg T1\n"
_ODD = [
    '{"text": "कल किरण 👩\\u200d🚀 गई", "label": [[3, 6, "B-P"], [7, 8, "I-P"], [0, 2, "O"]]}',
    '{"text": "李在北京", "spans": [{"start": 2, "end": 3, "value": "北京", "label": "X"}]}',
    "<!DOCTYPE d>\n<d>\n<s><A>1</A> <B>x</B> <B type='y'>&amp;<C>z</C><br/></B></s>\n</d>",
    "@weight:1\nB-X\tw=a\\:b\tn:0.5\t__BOS__\nO\tw=c\tn:-1e2\n\nO\tw=d\tq:x\n",
]
_OPTIONS = {
    "format": list(FORMATS),
    "label_column": [0, 1, -2, 10, "tag", "name", "MISC:name", ""],
    "input_columns": ["0", "1,0", "word", "form,Case", "0-2"],
    "encoding": ["cp1252", "gbk", "utf-16-le"],
    "header": [True, False],
    "comments": [True, False],
    "columns_read": [1, 2],
    "tagging": [True],
}


def samples():
    """Pairs of a suffix and a valid file."""
    texts = [*FORMS.values(), CONLLU, CONLLU.replace("_\n", "name=B-PER\n")]
    texts += ["\n".join(text.split("\n")[:24]) for text in LAYOUTS.values()]
    texts.append('[{"tokens": ["a", "b"], "spaced": [true, false],\n"tags": [1, 0]}]')
    rows = ["{n}\t{word}\t{label}\t{inner}", "{word} {start} {stop} {label} x", "{cell},", "{word}"]
    texts += [text_of(row, header)[:400] for row in rows for header in ("", "word,label")]
    pairs = [(suffix, text.encode()) for text in texts for suffix in ("", ".csv")]
    for tool in TOOLS.values():
        records = [tool(*each) for each in TEXTS]
        both = "\n".join(map(json.dumps, records)), json.dumps(records, indent=1)
        pairs += [(".json", text.encode()) for text in both] * 3
    pairs += [(".tsv", tabbed(WEBANNO).encode()), (".ann", _BRAT.encode())] * 12
    for format in ("xml", "pubtator", "crfsuite", "label-studio-min", "doccano-zip"):
        content = writers.content_of(format, writers.SENTENCES[:3])
        pairs += [("", content if isinstance(content, bytes) else content.encode())] * 6
    pairs += [("", text.encode()) for text in _ODD] * 3
    documents = {f"annotation/a/{name}.tsv": tabbed(WEBANNO) for name in ("INITIAL_CAS", "kim")}
    annotators = dict.fromkeys(("a.jsonl", "b.jsonl"), _ODD[0])
    for files in (documents, annotators, {"a.ann": _BRAT, "a.txt": "Ann Lee left Lund."}):
        pairs += [("", writers.zipped(files, zipfile.ZIP_STORED))] * 3
    return [*pairs, ("", gzip.compress(pairs[0][1])), ("", texts[0].encode("utf-16"))]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(0, 4)):
        at, size = rng.randrange(len(content) + 1), rng.choice([0, 1, 1, 3, 20, 9999])
        source, junk = rng.randrange(len(content) + 1), rng.choice(_JUNK)
        if rng.random() < 0.4 and (value := _VALUE.search(content, at)):  # JSON stays JSON
            content[value.start() : value.end()] = rng.choice(_VALUES)
        elif rng.random() < 0.1:
            content = content.replace(content[at : at + 1] or b"\n", junk[:12])
        else:
            copied = content[source : source + rng.choice([1, 10, 100])]
            content[at : at + size] = rng.choice([junk, junk, copied, rng.randbytes(1)])
    return bytes(content)


def _train(path, options, rng):
    table = reader.read_table(path, options)
    _check(table)
    if table.holds_attributes:
        assert as_dicts(table).attributes.starts.shape == (table.tokens + 1,)
    else:
        review(table, None)
    reader.check_labels(table, path)


def _tag(path, options, rng):
    inputs = rng.randint(1, 3)
    left_out = rng.choice([None, (), (0,) * (inputs > 1)])
    headings = rng.choice([(), ("word", "pos", "form")[:inputs]])
    model = Expected(inputs, left_out, 1, set(LABELS), headings, rng.choice([None, 0, "tag"]))
    for block in reader.read_blocks(path, options, inputs=model, block_bytes=rng.choice([7, 9999])):
        _check(block.table)
        block.render([Column.of(["O"] * block.table.tokens)]).decode()


def _score(path, options, rng):
    _check(reader.read_predictions(path, options))


def _check(table):
    assert table.starts[0] == 0 and all(table.starts[1:] > table.starts[:-1])
    for column in filter(None, (*table.columns, table.labels)):
        assert len(column.strings()) == table.tokens


def fuzz(seeds, folder):
    """How many readings gave a table, and how many an error."""
    valid, outcomes = samples(), Counter()
    (folder / "data.txt").write_text("Ann Lee left Lund.")  # for brat
    for seed in seeds:
        faulthandler.dump_traceback_later(_SECONDS, exit=True)
        rng = random.Random(seed)
        suffix, content = rng.choice(valid)
        path = folder / f"data{suffix}"
        path.write_bytes(damaged(content, rng))
        options = {key: rng.choice(each) for key, each in _OPTIONS.items() if rng.random() < 0.1}
        for read in (_train, _tag, _score):
            try:
                read(path, ReadOptions(**options), rng)
                outcomes["read"] += 1
            except CrfoptError as error:
                assert len(str(error)) < 2000, f"seed {seed}: {error!s:.300}"
                outcomes["refused"] += 1
            except Exception as error:
                error.add_note(f"seed {seed}, with {options}")
                raise
    faulthandler.cancel_dump_traceback_later()
    return outcomes


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", DataWarning)
    with tempfile.TemporaryDirectory() as scratch:
        found = fuzz(range(first, first + count), Path(scratch))
    print(found["read"], found["refused"])
