"""The template engine against a naive expansion that builds every string."""

import collections
import itertools
import random
import re

import pytest

from crfopt import CrfoptError
from crfopt.features.templates import learning, names, numbering
from crfopt.features.templates.builtin import BUILT_IN, builtin_text, choose_template
from crfopt.features.templates.expansion import Expander
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.macros import MACROS
from crfopt.features.templates.template import MAX_RULES, Template
from crfopt.tables.from_lists import table_of


def naive_attributes(template, sentences, kind):
    """Each token's attributes under the lines that start with `kind`, as CRF++ spells them."""
    lines = [line for line in template.splitlines() if line.startswith(kind)]
    for sentence in sentences:
        for t in range(len(sentence)):

            def cell(match, sentence=sentence, t=t):
                at = t + int(match[1])
                if 0 <= at < len(sentence):
                    return sentence[at][int(match[2])]
                return f"_B{at}" if at < 0 else f"_B+{at - len(sentence) + 1}"

            applies = kind == "U" or t > 0
            yield [re.sub(r"%x\[(-?\d+),(\d+)\]", cell, line) for line in lines if applies]


def spelt(attributes, dictionary):
    names = [dictionary.names.get(each) for each in attributes.ids]
    return [names[start:stop] for start, stop in itertools.pairwise(attributes.starts)]


def attributes_of(template, *tokens):
    table = table_of([list(tokens)])
    extractor, encoded = TemplateExtractor.blank(Template.parse(template), 1).learn(table)
    return spelt(encoded.states, extractor.states)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("memo_from", [0, 10_000])
def test_random_templates_mean_what_they_mean_in_crfpp(seed, memo_from, monkeypatch):
    monkeypatch.setattr(numbering, "TOKENS_WORTH_A_MEMO", memo_from)
    rng = random.Random(seed)
    # Cells that contain the separator or a padding mark make different rules spell one string.
    cells = ["a", "b", "a/b", "/", "b/", "_B-1", "é", "日本", "😀", "\0", "a\nb", "\ud800", ""]

    def corpus():
        lengths = [rng.choice([0, 1, 2, 5, 70, 150]) for _ in range(8)] + [3]
        return [[(rng.choice(cells), rng.choice("xy")) for _ in range(n)] for n in lengths]

    def rule():
        macros = [f"%x[{rng.randint(-8, 8)},{rng.randint(0, 1)}]" for _ in range(rng.randint(0, 3))]
        return rng.choice(["U", "U1:", "U1:", "B", "B2:"]) + rng.choice(["/", ""]).join(macros)

    template, min_count = "\n".join(rule() for _ in range(8)), rng.choice([1, 1, 3])
    train, test = corpus(), corpus()
    blank = TemplateExtractor.blank(Template.parse(template), 2)
    extractor, encoded = blank.learn(table_of(train), min_count)
    for kind, part in (("U", "states"), ("B", "transitions")):
        counts = collections.Counter(itertools.chain(*naive_attributes(template, train, kind)))
        kept = {name for name, count in counts.items() if count >= min_count}
        dictionary = getattr(extractor, part)
        in_order = [name for name in counts if name in kept]
        assert list(map(dictionary.names.get, range(len(dictionary)))) == in_order
        for sentences, found in ((train, encoded), (test, extractor.encode(table_of(test)))):
            expected = naive_attributes(template, sentences, kind)
            expected = [[name for name in names if name in kept] for names in expected]
            assert spelt(getattr(found, part), dictionary) == expected


@pytest.mark.parametrize("seed", range(20))
def test_threads_find_the_attributes_in_the_order_of_the_tokens(seed, monkeypatch):
    monkeypatch.setattr(numbering, "TOKENS_WORTH_A_MEMO", 0)
    monkeypatch.setattr(learning, "_OCCURRENCES_WORTH_A_THREAD", 1)
    monkeypatch.setattr(names, "_USUAL_BYTES", seed)
    rng = random.Random(seed)
    lengths = [rng.choice([0, 1, 2, 30]) for _ in range(9)] + [3]
    train = [[(rng.choice(["a", "b", "1a", "é"]),) for _ in range(n)] for n in lengths]
    heads = rng.sample(["0:", "1:", "2", "21", "3:", "4:", "5:"], 5)  # U2 and 1a are U21 and a
    macros = ["%x[0,0]", "%x[0,0]", "%x[-1,0]%x[1,0]", ""]
    template = "\n".join(kind + head + rng.choice(macros) for kind in "UB" for head in heads)
    min_count, threads = rng.choice([1, 3]), rng.choice([2, 3, 8])
    blank = TemplateExtractor.blank(Template.parse(template), 1)
    extractor, encoded = blank.learn(table_of(train), min_count, threads)
    for kind, part in (("U", "states"), ("B", "transitions")):
        expected = list(naive_attributes(template, train, kind))
        counts = collections.Counter(itertools.chain(*expected))
        kept = [name for name, count in counts.items() if count >= min_count]
        dictionary = getattr(extractor, part)
        assert list(map(dictionary.names.get, range(len(dictionary)))) == kept
        expected = [[name for name in names if name in kept] for names in expected]
        assert spelt(getattr(encoded, part), dictionary) == expected


@pytest.mark.parametrize(
    ("macro", "token", "expected"),
    [
        ("%lower[0,0]", "ÉCOLE-3", "école-3"),
        ("%fold[0,0]", "IL-12٣", "il-000"),
        ("%shape[0,0]", "McDonald's-42", "AaAa'a-0"),
        ("%shape[0,0]", "Éco\u0301le東京", "Aax"),
        ("%longshape[0,0]", "Paris123456", "Aaaaa0000"),
        ("%script[0,0]", "カナ", "LoKATAKANA"),
        ("%script[0,0]", "7", "Nd"),
        ("%prefix[0,0,2]", "über", "üb"),
        ("%suffix[0,0,3]", "日本語です", "語です"),
        ("%suffix[0,0,9]", "on", "on"),
        ('%test[0,0,"^\\d+$"]', "42", "true"),
        ('%test[0,0,"[%#\\"]"]', "42", "false"),
        ('%match[0,0,"[aeiou]+"]', "bread", "ea"),
        ('%match[0,0,"-(.*)"]', "NF-kB", "kB"),
        ('%match[0,0,"z"]', "bread", ""),
        ("%lower[-2,0]/%suffix[+1, 0, 1]", "alone", "_B-2/_B+1"),
    ],
)
def test_macros(macro, token, expected):
    assert attributes_of(f"U:{macro}", token) == [[f"U:{expected}"]]


@pytest.mark.parametrize("name", ["lower", "fold", "shape", "longshape"])
def test_a_value_is_not_affected_by_its_neighbours(name):
    for values in (["ΟΔΟΣ", "Σ", "", "", "aaaa", "aaaa", "11"], ["A\nb", "\n", "C"]):
        alone = [MACROS[name].apply([value], None)[0] for value in values]
        assert MACROS[name].apply(values, None) == alone


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("w1:%x[0,0]", "starts with 'w'"),
        ("U1:%x[0,0", "cannot read the macro"),
        ("U1:100%", "cannot read the macro"),
        ("U1:%x[0,-1]", "cannot read the macro"),
        ("U1:%y[0,0]", "no macro %y"),
        ("U1:%x[0,0,3]", "wrong arguments"),
        ("U1:%prefix[0,0]", "wrong arguments"),
        ("U1:%prefix[0,0,0]", "always empty"),
        ('U1:%test[0,0,"("]', "regular expression"),
        ('U1:%test[0,0,"[[:upper:]]"]', "regular expression"),
        ("U1:%x[101,0]", "too far"),
        ("U1:%x[0,2]", "would be the label"),
        ("U1:%x[0,3]", "does not have"),
        ("U" + "x" * 2000, "characters"),
    ],
    ids=lambda value: value[:30],
)
def test_an_error_names_the_line_and_the_cause(line, cause):
    with pytest.raises(CrfoptError, match=f"^my.tpl:3: .*{re.escape(cause)}"):
        Template.parse(f"# comment\nU0:%x[0,0]\n{line}\n", "my.tpl").check_columns(2)


def test_no_rules_or_too_many_are_refused():
    with pytest.raises(CrfoptError, match="no rules"):
        Template.parse("# nothing\n\n")
    with pytest.raises(CrfoptError, match=f":{MAX_RULES + 1}: there are over"):
        Template.parse("U\n" * (MAX_RULES + 1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r", " \t\n"])
def test_a_template_file_is_read_however_it_was_saved(tmp_path, encoding, newline):
    lines = ["U0:%x[0,0]", "", "# é", "  Ué:%x[-1,0]", "B"]
    (tmp_path / "saved").write_bytes(newline.join(lines).encode(encoding))
    found = choose_template(tmp_path / "saved", table_of([["a"]])).template
    clean = Template.parse("U0:%x[0,0]\n\n\nUé:%x[-1,0]\nB\n")
    assert (found.states, found.transitions) == (clean.states, clean.transitions)


def test_a_damaged_template_gives_an_answer_or_a_clear_error():
    rng, table, refused = random.Random(0), table_of([[("Ab-1", "x"), ("c", "y")]]), 0
    for _ in range(1500):
        text = list('U0:%x[-1,0]/%suffix[0,1,2]\nU1:%match[1,0,"(a|b)+\\d{1,2}"]\nB1:%shape[0,0]\n')
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(["", *'%[](){},"\\\n\0-+*?9٣é', "9" * 30])
        try:
            TemplateExtractor.blank(Template.parse("".join(text)), 2).learn(table)
        except CrfoptError:
            refused += 1
    assert 0 < refused < 1500


@pytest.mark.parametrize(
    ("tokens", "name", "columns_read"),
    [
        (["The", "cat"], "words", {0}),
        ([("The", "DT"), ("a", "NN")], "words-pos", {0, 1}),
        ([("The", "DT", "x", "y")], "words-pos", {0, 1, 2, 3}),
        (list("東京に行く"), "characters", {0}),
        ([("東", "K"), ("に", "H")], "characters", {0, 1}),
    ],
)
def test_the_default_template_fits_the_columns(tokens, name, columns_read):
    template = choose_template(None, table_of([tokens])).template
    assert template.source == name
    assert {cell.view.column for rule in template.states for cell in rule.cells} == columns_read


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_two_built_in_rules_share_a_name(name):
    names = [rule.parts[0] for rule in Template.parse(builtin_text(name, inputs=4)).states]
    assert len(set(names)) == len(names)


@pytest.mark.parametrize("macro", ["shape", "longshape"])
def test_a_shape_is_the_same_alone_as_among_many(macro):
    from crfopt.features.templates.macros import MACROS

    values = ["", "", "", "", "", "", "Aaaaaaa", "1", "1", "--\ud800\ud800", "ÉÉÉÉÉÉé日本", "....."]
    alone = [MACROS[macro].apply([value], None)[0] for value in values]
    assert alone[6] == {"shape": "Aa", "longshape": "Aaaaa"}[macro]
    assert MACROS[macro].apply(values * 20, None) == alone * 20


def test_the_affixes_of_many_values_are_those_of_each():
    letters = "aé犬😀\ud800\n"
    values = [
        "".join(each) for size in range(5) for each in itertools.product(letters, repeat=size)
    ]
    rules = [f"U:%{macro}[0,0,{n}]" for n in (1, 3, 10**20) for macro in ("prefix", "suffix")]
    template = Template.parse("\n".join([*rules[:3], "U:%lower[1,0]", *rules[3:]]))
    expander = Expander(template)
    pieces = expander.pieces(table_of([values]))
    for view, first in zip(expander.views, pieces.firsts, strict=True):
        shown = [pieces.strings.get(first + at) for at in range(len(values))]
        assert shown == template.show(view, values)
