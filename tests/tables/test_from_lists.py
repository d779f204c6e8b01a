import numpy as np
import pytest

from crfopt.errors import CrfoptError
from crfopt.tables.from_lists import table_of


@pytest.mark.parametrize("repeats", [1, 100])
@pytest.mark.parametrize("wrap", [list, iter, tuple, np.array])
def test_any_kind_of_sequence_will_do(wrap, repeats):
    X = [[("a", "DT"), ("a", "NN")], [], [("b", "DT")]] * repeats
    y = [["B", "I"], [], ["B"]] * repeats
    table = table_of(map(wrap, X), map(wrap, y))
    words, tags = (column.by_sentence(table.starts) for column in table.columns)
    assert words == [["a", "a"], [], ["b"]] * repeats
    assert tags == [["DT", "NN"], [], ["DT"]] * repeats
    assert table.labels.by_sentence(table.starts) == y
    assert table.labels.values == ["B", "I"]


def test_a_bare_string_is_one_column():
    for X in ([["ab", "cd"]], [["ab", ("cd",)]]):
        assert [column.strings() for column in table_of(X).columns] == [["ab", "cd"]]


def test_no_tokens_make_a_table_with_no_columns():
    assert (table_of([]).sentences, table_of([[]]).sentences, table_of([[]]).columns) == (0, 1, ())


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (None, None, "X must be a list of lists"),
        (["a", "dog"], None, "sentence 0 of X must be a list"),
        ([["a"], ["b", 7]], None, "sentence 1, token 1: .* not the int 7"),
        ([[("a", None)]], None, "sentence 0, token 0"),
        ([[()]], None, "sentence 0, token 0"),
        ([[{"word": "a"}]], None, "sentence 0, token 0: .* not the dict"),
        ([[("a", "DT"), "by"]], None, "sentence 0, token 1: the token has 1 columns"),
        ([["a"]], [], "there are 1 sentences, but y has labels for 0"),
        ([["a"], ["b"]], [["O"], ["O", "O"]], "sentence 1 has 1 tokens, but 2 labels"),
        ([["a"]], ["O"], "sentence 0 of y must be a list"),
        ([["a", "b"]], [["O", 1]], "sentence 0, token 1: a label in y must be a string"),
    ],
)
def test_errors_name_the_sentence_and_token(X, y, message):
    with pytest.raises(CrfoptError, match=message):
        table_of(X, y)
