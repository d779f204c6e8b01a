"""PubTator."""

import pytest

import crfopt
from crfopt.errors import CrfoptError
from tests.support.writers import entities, put

PUBTATOR = """\
7|t|On a|b in Lund
7|a|Ann Lee has asthma.
7\t10\t14\tLund\tLOC\t-1
7\t15\t22\tAnn Lee\tPER\tD1|D2\tAnn|Lee
7\t27\t33\tasthma\tSpecific Disease
7\tCID\tD1\tD2

8|t|Bo
8|a|
8\t0\t2\tBo\tPER\t
"""


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: entities(put(tmp_path / "data", content), **options)


def test_pubtator(read, tmp_path, recwarn):
    expected = [("LOC", "Lund"), ("PER", "Ann Lee"), ("Specific Disease", "asthma"), ("PER", "Bo")]
    assert read(PUBTATOR) == read(PUBTATOR.replace("\n\n", "\n")) == expected
    assert len(crfopt.read_conll(tmp_path / "data")[0]) == 3  # a title is a sentence
    assert not recwarn


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("9\t0\t2\tBo\tPER", ":11: the article '9' has no title"),
        ("8 0 2 Bo PER", ":11: .*PubTator's lines are"),
        ("8\t0\tx\tBo\tPER", ":11: .*PubTator's lines are"),
    ],
)
def test_bad_pubtator(read, line, message):
    with pytest.raises(CrfoptError, match=message):
        read(PUBTATOR + line)
