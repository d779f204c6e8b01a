"""Inline XML."""

import pytest

import crfopt
from crfopt.errors import CrfoptError
from tests.support.writers import entities, put

ANN = [("PER", "Ann Lee")]


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: entities(put(tmp_path / "data", content), **options)


def test_parserators_words_are_joined_into_fields(read):
    words = "<No>12</No> <Street>Cape</Street> <Street>Wrath</Street> <Type>Rd</Type>"
    with pytest.warns(match="a run of one name is one span"):
        found = read(f"<Addresses>\n  <Address>{words}</Address>\n</Addresses>")
    assert found == [("No", "12"), ("Street", "Cape Wrath"), ("Type", "Rd")]


def test_neighbours_in_running_text_stay_apart(read):
    found = read("<d><s>In <LOC>Paris</LOC> <LOC>Texas</LOC></s></d>")
    assert found == [("LOC", "Paris"), ("LOC", "Texas")]


def test_anystyles_citations_are_one_sequence_each(tmp_path, recwarn):
    fields = "<author>Li, A.</author>\n    <title>It is so. Really &amp; truly.</title>"
    sequence = f"  <sequence>\n    {fields}\n    <date>1999</date>\n  </sequence>\n"
    X, y = crfopt.read_conll(put(tmp_path / "data", f"<dataset>\n{sequence * 3}</dataset>"))
    assert len(X) == 3 and ("&",) in X[0] and not recwarn
    assert [label for label in y[0] if label[0] != "I"] == ["B-author", "B-title", "B-date"]


@pytest.mark.parametrize(
    "content",
    [
        "<doc>\n<PER>Ann Lee</PER> left</doc>",
        '<c><doc><s><ENAMEX TYPE="PER">Ann\n  Lee</ENAMEX> left</s></doc><doc><s>So</s></doc></c>',
        "<d><s>No.</s><s>None.</s><s>Nor here.</s><s>Hi<PER> Ann<lb/>Lee </PER>!</s></d>",
        '<!DOCTYPE d SYSTEM "absent.dtd">\n<!-- a -->\n<d><s>a <PER>Ann &#76;ee</PER></s></d>',
        '\n<?xml version="1.0"?><d><s>a <PER><![CDATA[Ann]]> Lee</PER></s></d>',
    ],
)
def test_the_texts_are_found_at_any_depth(read, content, recwarn):
    assert read(content) == ANN and not recwarn


def test_what_is_left_out_is_said(read):
    with pytest.warns(match="each <s> is read as a text, and what is in none is left out"):
        assert read("<d><h>A title</h>" + "<s>Hi <PER>Ann Lee</PER></s>" * 2 + "</d>") == ANN * 2
    with pytest.warns(match="1 nested"):
        found = read("<d><s>The <ORG>Bank of <LOC>Lund</LOC></ORG> and <ORG>Noor</ORG></s></d>")
    assert found == [("ORG", "Bank of Lund"), ("ORG", "Noor")]


@pytest.mark.parametrize("given", [None, "euc-jp"])
def test_the_declared_encoding_is_used(read, given):
    content = '<?xml version="1.0" encoding="ISO-8859-1"?><d><s>a <PER>Zoë</PER></s></d>'
    assert read(content.encode("latin-1"), encoding=given) == [("PER", "Zoë")]
    assert read(content.encode("utf-8"), encoding=given) == [("PER", "Zoë")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE d [\n<!ENTITY a "b">]><d>a <P>&a;</P></d>', ":2: the entity 'a' is not exp"),
        ('<!DOCTYPE d [<!ENTITY a SYSTEM "data">]><d>a <P>&a;</P></d>', "entity 'a' is not exp"),
        ('<!DOCTYPE d SYSTEM "d.dtd"><d>a <P>&nbsp;</P></d>', "entity 'nbsp' is not expanded"),
        ("<a>" * 101 + "b" + "</a>" * 101, "deeper than the limit of 100"),
        ("<d>\n<s>a <P>b</P>\n& c</s></d>", ":3: this is not XML.*&amp;"),
        ("<s>a <P>b</P></s>\n<s>c</s>", ":2: this is not XML.*in one element"),
        ("<d><s>Only</s><s>texts</s></d>", "found no spans"),
        ('<d><TEXT>Ann</TEXT>\n<PER start="0" end="3"/></d>', ":2: .*standoff XML is not read"),
    ],
)
def test_bad_xml(read, content, message):
    with pytest.raises(CrfoptError, match=message):
        read(content)


def test_xml_that_memory_cannot_hold_is_refused(read, monkeypatch):
    monkeypatch.setenv("CRFOPT_MEMORY", "1M")
    with pytest.raises(CrfoptError, match=r"reading it whole needs about .* split the file"):
        read("<d>\n" + "<s>Hi <PER>Ann</PER></s>\n" * 100_000 + "</d>")
