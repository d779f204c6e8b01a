import csv
import gzip
import io
import json
import random
import re
import tracemalloc

import pytest

from crfopt.errors import CrfoptError
from crfopt.io.formats import _columns as column_files
from crfopt.io.reader import (
    ReadOptions,
    check_labels,
    read_blocks,
    read_conll,
    read_predictions,
    read_table,
)
from crfopt.tables.from_lists import table_of
from crfopt.tables.table import Column
from tests.support.spelling import read_both

SENTENCES = [
    [("Zoë", "NNP", "B-PER"), ("paid", "VBD", "O"), ("#", "#", "O"), ("1,000", "CD", "O")],
    [("#", "#", "O"), ('"', "``", "O"), ("NA", "NN", "O"), (",", ",", "O"), ("null", "NN", "O")],
    [("#tag", "NN", "O"), ("\u00a0", "SP", "O"), ("\u3000", "SP", "O"), ("東京", "名詞", "B-地名")],
]
X = [[row[:2] for row in sentence] for sentence in SENTENCES]
Y = [[row[2] for row in sentence] for sentence in SENTENCES]


def columns(between=" ", after="\n", before="", line="{}\n"):
    return "".join(
        before + "".join(line.format(between.join(row)) for row in sentence) + after
        for sentence in SENTENCES
    )


def sheet(header=("word", "pos", "tag"), number=None, **dialect):
    """`number(s, t)` gives the cells that lead a row; without it, empty rows part sentences."""
    text = io.StringIO()
    writer = csv.writer(text, **dialect)
    writer.writerows([header] if header else [])
    for s, sentence in enumerate(SENTENCES):
        writer.writerows(
            (*(number(s, t) if number else ()), *row) for t, row in enumerate(sentence)
        )
        writer.writerows([] if number else [[""] * 3])
    return text.getvalue()


def json_lines(*keys):
    records = (zip(keys, zip(*sentence, strict=True), strict=True) for sentence in SENTENCES)
    return "".join(json.dumps(dict(sorted(record), id=7)) + "\n" for record in records)


FORMS = {
    "spaces": columns(),
    "tabs": columns("\t"),
    "aligned with spaces": columns("   "),
    "aligned with tabs": columns("\t\t"),
    "spaces round tabs": columns(" \t "),
    "a tab before the label only": re.sub(r" (\S+)\n", r"\t\1\n", columns()),
    "a row typed with spaces": columns("\t").replace("paid\tVBD\tO", "paid VBD O"),
    "leading and trailing spaces": columns(line="  {} \n"),
    "trailing tabs": columns("\t", after="\t\t\t\n", line="{}\t\n"),
    "runs of blank lines": columns(before="\n\n", after="\n\n"),
    "blank lines that hold blanks": columns(after=" \t \n"),
    "no final newline": columns().rstrip("\n"),
    "docstart": columns(before="-DOCSTART- -X- O\n\n"),
    "docstart with no blank line": columns(before="-DOCSTART- -X- -X- O\n", after=""),
    "medline": columns("\t", before="###MEDLINE:95369245\n\n"),
    "medline with no blank line": columns("\t", before="###MEDLINE:95369245\n", after=""),
    "comments": columns(before="# sent_id = 1\n#\n#note\n# some words of text\n"),
    "comments as wide as a row": columns(before="# sentence one\n"),
    "indented comments": columns(before="  # a longer remark here\n"),
    "comments between tokens": columns("\t", line="{}\n# a remark\n"),
    "header": "word pos label\n" + columns(),
    "header of other names": "Token\tWortart\tEtikett\n" + columns("\t"),
    "header in each joined file": columns("\t", before="word\tPOS\tNER\n", after=""),
    "csv": sheet(),
    "csv with no header": sheet(header=None),
    "csv with semicolons": sheet(delimiter=";"),
    "csv with Excel's hint": "sep=;\n" + sheet(delimiter=";"),
    "csv all quoted": sheet(quoting=csv.QUOTE_ALL),
    "csv with an unquoted quote": sheet().replace('""""', '"'),
    "csv with a comment": "# exported, today\n" + sheet(),
    "tabs quoted by a spreadsheet": sheet(delimiter="\t"),
    "csv with sentence numbers": sheet(("sentence_id", "word", "pos", "tag"), lambda s, t: [s]),
    "csv with numbers on first rows": sheet(
        ("Sentence #", "Word", "POS", "Tag"), lambda s, t: ["" if t else f"Sentence: {s}"]
    ),
    "csv numbered by document": sheet(
        ("", "doc_id", "sent_id", "word", "pos", "tag"), lambda s, t: [t, s, 1]
    ),
    "tabs with sentence numbers": sheet(
        ("sentence", "word", "pos", "tag"), lambda s, t: ["" if t else s], delimiter="\t"
    ),
    "json lines": json_lines("tokens", "pos", "ner_tags"),
}

CONLLU = """\
# sent_id = 1
# text = Vámonos al mar
1-2\tVámonos\t_\t_\t_\t_\t_\t_\t_\t_
1\tVamos\tir\tVERB\tv\t_\t0\troot\t_\t_
2\tnos\tyo\tPRON\tp\t_\t1\tobj\t_\t_
3\t10 000\tmar\tNUM\tn\t_\t1\tobl\t_\t_
3.1\tfue\tir\tVERB\tv\t_\t_\t_\t1:conj\t_

# sent_id = 2
1\t#\t#\tSYM\ts\t_\t0\troot\t_\t_

"""


@pytest.fixture
def write(tmp_path):
    def write(content, name="data"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def tagged(path, inputs, options=None, **keywords):
    """What tagging would write, if it predicted O for every token."""
    blocks = read_blocks(path, options or ReadOptions(), inputs=inputs, **keywords)
    return b"".join(each.render([Column.of(["O"] * each.table.tokens)]) for each in blocks).decode()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(form, write):
    assert read_conll(write(FORMS[form])) == (X, Y)


@pytest.mark.parametrize("form", FORMS)
def test_tagged_output_of_every_form_can_be_scored(form, write):
    output = tagged(write(FORMS[form]), 2)
    assert read_both(write(output, "out")) == (Y, [["O"] * len(labels) for labels in Y])


def test_several_files_are_joined(write):
    paths = [write(columns().rstrip(), "a"), write(gzip.compress(sheet().encode("utf-16")), "b")]
    assert read_conll(paths) == (X + X, Y + Y)
    assert sorted(read_table(paths).labels.values) == ["B-PER", "B-地名", "O"]
    with pytest.raises(CrfoptError, match=r"c: found 2 columns, but .*a has 3"):
        read_table([*paths, write("a O\n", "c")])
    with pytest.raises(CrfoptError, match="same order"):
        read_table([paths[1], write("pos,word,tag\nDT,a,O\n", "d")])


@pytest.mark.parametrize("rows_before", [3, 5000])
def test_a_token_may_hold_a_space_between_tabs(rows_before, write):
    tokens, labels = read_conll(write("in\tO\n" * rows_before + "New York\tB-LOC\n"))
    assert (tokens[0][-1], labels[0][-1]) == (("New York",), "B-LOC")


def test_conllu_gives_the_form_alone_as_input(write):
    forms = [[("Vamos",), ("nos",), ("10 000",)], [("#",)]]
    path = write(CONLLU)
    assert read_conll(path) == (forms, [["VERB", "PRON", "NUM"], ["SYM"]])
    assert read_conll(path, label_column="xpos") == (forms, [["v", "p", "n"], ["s"]])
    assert read_conll(path, label_column=7)[1] == [["root", "obj", "obl"], ["root"]]
    output = tagged(path, 1)
    assert output == re.sub(r"(?m)^(\d\t.*)$", r"\1\tO", CONLLU)
    assert read_both(write(output, "out"))[0] == [["VERB", "PRON", "NUM"], ["SYM"]]


@pytest.mark.parametrize("column", [1, -2, "1", "-2", "pos", "POS"])
def test_the_label_column_is_picked_by_name_or_number(column, write):
    path, options = write(FORMS["header"]), ReadOptions(label_column=column)
    pos = [[row[1] for row in sentence] for sentence in SENTENCES]
    rest = [[row[::2] for row in sentence] for sentence in SENTENCES]
    assert read_conll(path, label_column=column) == (rest, pos)
    output = write(tagged(path, 2, options), "out")
    if options.label_column == -2:
        with pytest.raises(CrfoptError, match="number from 0"):
            read_predictions(output, options)
    else:
        assert read_both(output, options)[0] == pos


def test_tagging_input_may_lack_its_gold_column(write):
    for content, labels in (("a DT B-NP\ndog NN I-NP\n", ["B-NP", "I-NP"]), ("a DT\ndog NN", None)):
        [block] = read_blocks(write(content), inputs=2)
        assert [column.strings() for column in block.table.columns] == [["a", "dog"], ["DT", "NN"]]
        assert (block.table.labels and block.table.labels.strings()) == labels
    with pytest.raises(CrfoptError, match="found 1 column, but the model reads 2"):
        tagged(write("a\ndog\n"), 2)
    with pytest.raises(CrfoptError, match="found 4 columns, but the model reads 2"):
        tagged(write("a b c d\n"), 2)


@pytest.mark.parametrize(
    ("content", "output"),
    [
        ("", ""),
        ("-DOCSTART-\n", "-DOCSTART-\n"),
        ("#\n#tag\nNew York\nin\n,\nit\n", "#\tO\n#tag\tO\nNew York\tO\nin\tO\n,\tO\nit\tO\n\n"),
        ('{"words": ["a\\tb", " ", 7]}', "a\\tb\tO\n_\tO\n7\tO\n\n"),
        (
            "word tag\n-DOCSTART- O\n\n# id = 1\na B\n# between the two\nb I\n###MEDLINE:1\nc B\n"
            "# after it all\n\n\n# the very end\n",
            "word\ttag\tpredicted\n-DOCSTART- O\n\n# id = 1\na\tB\tO\n# between the two\nb\tI\tO\n"
            "\n###MEDLINE:1\nc\tB\tO\n# after it all\n\n# the very end\n",
        ),
    ],
)
def test_tagging_keeps_everything_in_place(content, output, write):
    assert tagged(write(content), 1) == output
    assert tagged(write(content), 1, block_bytes=1) == output


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "data: found no sentences"),
        (" \n\n-DOCSTART- O\n", {}, "data: found no sentences"),
        ("word,tag\n", {"format": "csv"}, "data: found no sentences"),
        ("a\nb\n", {}, "data: found only one column"),
        ("a DT O\n\nb O\nc NN O\n", {}, "data:3: found 2 columns where other rows have 3"),
        ("a O\nb NN O\nc O\n", {}, "data:2: found 3 columns .* put tabs"),
        ("a\tO\nNew York\nc\tO\n", {}, "data:2: found 1 column "),
        ("a\tDT\tO\nNew York\tO\nc\tNN\tO\n", {}, "data:2: found 2 columns"),
        ("a\tDT\tO\nb\t\tO\nc\tNN\tO\n", {}, "data:2: found 2 columns"),
        ("a O\n#\nc O\n", {}, "data:2: found 1 column "),
        ("a O\n\n#tag\nc O\n", {}, "data:3: found 1 column .*--comments"),
        ("a,DT,O\nb,,O\n", {}, "data:2: column 1 is empty"),
        ("a,O\n,,O\nb,O\n", {}, "data:2: found 3 columns .* quotes"),
        ("a " * 5000, {}, "data:1: found 5,000 columns, over the limit"),
        ("a O\n", {"label_column": 2}, "no label column 2; .* 0 to 1"),
        ("a O\n", {"label_column": "ner"}, "no label column 'ner'; .* no header"),
        ("tag word\nO a\n", {}, "which of 'tag', 'word' is the label"),
        ("a O\n", {"format": "yaml"}, "unknown format 'yaml'"),
        ("a\tO\n", {"format": "conllu"}, "data:1: CoNLL-U has 10 columns"),
        (CONLLU, {"label_column": "form"}, "'FORM', cannot be the label"),
        (CONLLU, {"header": True}, "do not apply"),
        ('{"tokens": ["a"], "tags": ["O"]}\n{"tokens": [', {}, "data:2: this is not JSON"),
        ('{"tokens": ["a", "b"], "tags": ["O"]}', {}, "data:1: found 2 in 'tokens' but 1 in"),
        ('{"tokens": ["a"], "tags": [null]}', {}, "data:1: 'tags' may hold only"),
        ('{"tokens": ["\\ud800"], "tags": ["O"]}', {}, "data:1: .* surrogate"),
        ('{"body": "a b"}', {}, "data:1: found no list of tokens"),
        ('{"tokens": ["a"], "x": ["O"], "y": ["O"]}', {}, "--label-column"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_is_named(content, options, message, write):
    with pytest.raises(CrfoptError, match=message):
        read_conll(write(content), **options)


@pytest.mark.parametrize(
    ("content", "option", "first_tokens"),
    [
        ("Wort Art\na B\nb I\n", "header", {True: ("a",), False: ("Wort",)}),
        ("# X\na DT\nb NN\n", "comments", {True: ("a",), False: ("#",)}),
        ("New York\tB\n", "format", {"tsv": ("New York",), "conll": ("New", "York")}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, option, first_tokens, write):
    path = write(content)
    with pytest.raises(CrfoptError, match=f"data:1: .*--{option}"):
        read_conll(path)
    for value, token in first_tokens.items():
        assert read_conll(path, **{option: value})[0][0][0] == token


def test_line_numbers_run_on_across_blocks(write):
    with pytest.raises(CrfoptError, match="data:3001: found 3 columns"):
        list(read_blocks(write("a O\r\nb O\r\n\r\n" * 1000 + "a b O\r\n"), block_bytes=1000))


def test_labels_that_cannot_be_meant_are_refused():
    def check(count, repeats):
        labels = [str(number) for number in range(count)] * repeats
        check_labels(table_of([labels], [labels]), "data")

    check(2, 1)
    check(2000, 10)
    with pytest.raises(CrfoptError, match="data: every token has the label '0'"):
        check(1, 5)
    for count, repeats in ((2001, 10), (600, 2)):
        with pytest.raises(CrfoptError, match=r"probably not the label.*--label-column"):
            check(count, repeats)


def test_an_endless_sentence_is_refused(write, monkeypatch):
    monkeypatch.setattr(column_files, "MAX_SENTENCE_BYTES", 1000)
    with pytest.raises(CrfoptError, match="data:3: the sentence is longer than the limit"):
        read_table(write("a O\n\n" + "a O\n" * 300))


def test_blocks_stream_in_bounded_memory(write):
    path = write(columns(after=" \n").replace("#", "No.") * 40_000)
    read_table(write(columns(), "compiles"))
    tracemalloc.start()
    sentences = sum(block.table.sentences for block in read_blocks(path, block_bytes=1 << 16))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sentences == 120_000
    assert peak < path.stat().st_size / 2


@pytest.mark.parametrize("seed", range(20))
def test_the_scanner_agrees_with_str_split_at_any_block_size(seed, write):
    rng = random.Random(seed)
    # Long shared beginnings, so that cells differ only past their first words of eight bytes.
    words = ["x" * rng.randrange(26) + "".join(rng.choices("ab\x0cé語😀", k=2)) for _ in range(300)]
    width = rng.randint(2, 6)
    sentences = [
        [tuple(rng.choices(words, k=width)) for _ in range(rng.randint(1, 9))] for _ in range(60)
    ]
    gap = rng.choice([" ", "\t", "  "])
    path = write("\n\n".join("\n".join(map(gap.join, rows)) for rows in sentences))
    tokens, labels = read_conll(path)
    assert tokens == [[row[:-1] for row in rows] for rows in sentences]
    assert labels == [[row[-1] for row in rows] for rows in sentences]
    for column in read_table(path).columns:
        assert len(set(column.values)) == len(column.values)
    output = "".join("".join("\t".join(row) + "\tO\n" for row in rows) + "\n" for rows in sentences)
    assert tagged(path, width, block_bytes=rng.choice([1, 50, 1000])) == output


@pytest.mark.filterwarnings("ignore::crfopt.errors.DataWarning")
@pytest.mark.parametrize("seed", range(4))
def test_damaged_bytes_give_an_answer_or_a_clear_error(seed, write):
    rng = random.Random(seed)
    samples = [form.encode() for form in (*FORMS.values(), CONLLU, CONLLU, FORMS["json lines"])]
    samples += [gzip.compress(samples[0]), columns().encode("utf-16")]
    junk = [b"", b"\n", b"\r", b"\t", b" ", b'"', b",", b"#", b"\0", b"\xff", b"[", b"-DOCSTART-"]
    answers = 0
    for _ in range(300):
        content = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 1, 9, 999])] = rng.choice([*junk, rng.randbytes(1)])
        path = write(bytes(content))
        for read in (read_predictions, lambda path: tagged(path, 1), read_conll):
            try:
                answer = read(path)
            except CrfoptError as error:
                assert str(error).startswith(str(path)) and str(error).isprintable()
                answer = None
        if answer:
            answers += 1
            assert list(map(len, answer[0])) == list(map(len, answer[1]))
            assert all(answer[0])
    assert answers > 30


@pytest.mark.parametrize(
    ("name", "sentences", "tokens"),
    [("conll2000/train.txt", 8936, 211727), ("jnlpba/test.iob2", 3856, 101039)],
)
def test_real_corpora_have_their_published_sizes(name, sentences, tokens, corpora):
    table = read_table(corpora / name)
    assert (table.sentences, table.tokens) == (sentences, tokens)
    rows = [line.split() for line in (corpora / name).read_text().splitlines()]
    assert table.columns[0].strings() == [row[0] for row in rows if len(row) > 1]
