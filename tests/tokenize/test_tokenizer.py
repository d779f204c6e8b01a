"""Tokens and sentences: examples, properties of any text, a treebank, and what may never change."""

import hashlib
import itertools
import random
import unicodedata

import pytest

from crfopt.io.reader import read_table
from crfopt.tokenize.batch import BatchTokenizer, tokenizer_of_table
from crfopt.tokenize.outline import MARK, outline
from crfopt.tokenize.tokenizer import MOST_TOKENS, STYLES, Tokenizer

NAMES = [*STYLES, "compounds-1+penn", "words-1+whole"]
COUNTS = {"字か": 3, "字": 5, "かก字": 1, "10字": 1, "ก": 2, "Mr.": 2, "。": 9}  # for a vocabulary
PIECES = [
    *"aZé1٣.,!?'’\"“”-/@&:;()_…。字かก한क\u093f\u0301\u200d\ufe0f\U0001f3fd👩🇫🇷\ud800\0\t\r\n\xa0",
    *" " * 12,
    *["Mr.", "Inc.", "U.S.", "n't", "'s", "cannot", "https://", "www.", ".com", "e-", "10", "pm"],
    *["The", "word", "l'", "No.", "--", "\n\n", "x" * 50],
]


def random_texts(count):
    """Only `random()` is promised to give the same numbers in every Python."""
    draw = random.Random(1).random

    def piece():
        return PIECES[int(draw() * len(PIECES))] if draw() < 0.9 else chr(int(draw() * 0x20000))

    return ["".join(piece() for _ in range(int(draw() * 40))) for _ in range(count)]


def digest(value):
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:12]


@pytest.mark.parametrize(
    ("name", "text", "tokens"),
    [
        (
            "words-1",
            "Ann's U.S.-made B12 (10mg, $1,200.50)",
            "Ann 's U.S. - made B12 ( 10 mg , $ 1,200.50 )",
        ),
        ("words-1", "See https://a.io/b?c=1, a.b@c.org.", "See https://a.io/b?c=1 , a.b@c.org ."),
        ("words-1", "北京很大。iPhone15です", "北 京 很 大 。 iPhone15 で す"),
        ("words-1", "ที่นี่ हिन्दी cafe\u0301 서울에", "ที่ นี่ हिन्दी cafe\u0301 서울에"),
        (
            "words-1",
            "a👨\u200d👩\u200d👧🇫🇷🇩🇪👍🏽❤\ufe0f",
            "a 👨\u200d👩\u200d👧 🇫🇷 🇩🇪 👍🏽 ❤\ufe0f",
        ),
        (
            "treebank-1",
            "Dr. O'Neil can't e-mail well-known",
            "Dr. O'Neil ca n't e-mail well - known",
        ),
        ("compounds-1", "AT&T's well-known I/O cannot...", "AT&T 's well-known I/O can not ..."),
        ("compounds-1+penn", '"It’s (1/2)" “a”', r"`` It 's -LRB- 1\/2 -RRB- '' `` a ''"),
        (
            "pieces-1",
            "3x400m #NewYork, 1.5 UNs e\u0301t",
            "3 x 400 m # New York , 1 . 5 UNs e\u0301t",
        ),
        ("spaces-1", "Smith, J.\xa0(2001).", "Smith, J. (2001)."),
        ("characters-1", "ab e\u0301", "a b e\u0301"),
    ],
)
def test_examples(name, text, tokens):
    assert Tokenizer(name)(text).words == tokens.split()


@pytest.mark.parametrize(
    "marked",
    [
        'Dr. J. Li left Acme Inc. Monday. |"Why?" |Nobody knew, e.g. Ann. |3 did',
        "你好。”|再见！|好",
        "Title\r\n|A line that is long enough for its writer to have had to wrap\nIt\n\n|next",
        "a short line\nthat goes on.\n|and another",
    ],
)
def test_sentences(marked):
    text, tokenize = marked.replace("|", ""), Tokenizer("words-1")
    assert tokenize(text).sentences() == [tokenize(each).words for each in marked.split("|")]
    assert len(Tokenizer("words-1+whole")(text).sentences()) == 1


def test_a_long_text_is_cut_between_sentences_if_it_has_any():
    assert Tokenizer("words-1")("a " * (MOST_TOKENS + 1)).cuts == [0, MOST_TOKENS, MOST_TOKENS + 1]
    sentences = Tokenizer("words-1+whole")("It is. " * MOST_TOKENS).sentences()
    assert [len(each) for each in sentences] == [1998, 1998, 1998, 6]


@pytest.mark.parametrize("name", NAMES)
def test_tokens_are_slices_that_leave_out_only_blanks(name):
    tokenize = Tokenizer(name, COUNTS)
    for text in random_texts(500):
        words, starts, ends, cuts = tokenize(text)
        slices = [text[start:end] for start, end in zip(starts, ends, strict=True)]
        assert all(slices) and (words == slices or "penn" in name)
        for end, start in zip([0, *ends], [*starts, len(text)], strict=True):
            assert end <= start
            assert all(unicodedata.category(c)[0] in "ZC" for c in text[end:start])
            if 0 < end == start < len(text) and name != "codepoints-1":
                assert not unicodedata.combining(text[start])
        assert (cuts[0], cuts[-1]) == (0, len(words))
        assert all(a < b for a, b in itertools.pairwise(cuts))


@pytest.mark.parametrize("name", NAMES)
def test_many_texts_at_once_are_cut_as_each_alone(name, monkeypatch):
    monkeypatch.setattr("crfopt.tokenize.pieces._TOKENS_KEPT", 3000)
    texts = [
        *random_texts(500),
        "",
        "cannot, dont gonna www.a b@c ",
        "Mr",
        ". So",
        "a。。」b。",
        "\n",
    ]
    long = ["It is. " * MOST_TOKENS, "a " * (2 * MOST_TOKENS + 5) + ". . Yes"]
    tokenize = Tokenizer(name, COUNTS)
    tokenize_all = BatchTokenizer(tokenize)
    for batch in (texts[:30], texts[20:60], texts + long, [], texts, long):
        words, starts, ends, cuts, firsts = tokenize_all(batch)
        words = words.strings()
        for text, (first, stop) in zip(batch, itertools.pairwise(firsts), strict=True):
            own = [list(each[first:stop]) for each in (words, starts, ends)]
            assert (*own, list(cuts[(first <= cuts) & (cuts <= stop)] - first)) == tokenize(text)


def test_the_outline_agrees_with_unicode():
    every = "".join(map(chr, range(128, 0x20000)))
    kinds = {"Lu": "Éª", "Ll": "éÉª©", "Mn": MARK, "Mc": MARK, "Nd": "0", "Zs": " ", "Sc": "§"}
    for character, kind in zip(every, outline(every), strict=True):
        if unicodedata.ucd_3_2_0.category(character) == (now := unicodedata.category(character)):
            assert kind in kinds.get(now, kind), ascii(character)


def test_what_a_name_means_never_changes():
    """Models name their tokenizer. If this fails, undo the change and give it a new name."""
    assert digest(outline("".join(map(chr, range(0x32000))))) == "ccf4e590f4e2"
    texts = random_texts(1000)
    found = {
        name: digest([tuple(each) for each in map(Tokenizer(name, COUNTS), texts)])
        for name in NAMES
    }
    assert found == {
        "words-1": "e06801c8abaa",
        "treebank-1": "7fc2d500f164",
        "compounds-1": "076865248c6c",
        "spaces-1": "7f84969be830",
        "characters-1": "c0c807bdbc9d",
        "pieces-1": "c9426d479d7c",
        "vocabulary-1": "abf5b15c7a93",
        "codepoints-1": "6203e9cac65c",
        "compounds-1+penn": "6b67e17a369a",
        "words-1+whole": "c8d56ff94029",
    }


def words_found(tokenize, treebank):
    """The F score against its words."""
    right = total = 0
    for sentence in treebank.read_text("utf-8").strip().split("\n\n"):
        text = sentence.split("# text = ")[1].split("\n")[0]
        rows = [line.split("\t") for line in sentence.split("\n")]
        gold, end = set(), 0
        for word in (row[1] for row in rows if row[0].isdigit()):
            start = text.index(word, end)
            gold.add((start, end := start + len(word)))
        found = set(zip(*tokenize(text)[1:3], strict=True))
        right, total = right + len(gold & found), total + len(gold) + len(found)
    return 2 * right / total


def test_the_english_treebanks_words_are_found(corpora):
    assert words_found(Tokenizer("treebank-1"), corpora / "ud/en_ewt-test.conllu") > 0.98


def test_the_chinese_treebanks_words_are_found(corpora):
    tokenize = tokenizer_of_table(read_table(corpora / "ud/zh_gsdsimp-dev.conllu"))
    assert words_found(tokenize, corpora / "ud/zh_gsdsimp-test.conllu") > 0.87
