"""The tokenizer that a new model records for raw text."""

from collections import Counter

from crfopt.errors import CrfoptError, warn
from crfopt.features.dicts.table import DictTable
from crfopt.model.parts import Parts
from crfopt.model.tokenizers import tokenizer_of_model
from crfopt.tables.table import Table
from crfopt.tokenize.batch import sample_of, tokenizer_of_table
from crfopt.tokenize.selection import share_cut, tokenizer_for
from crfopt.tokenize.tokenizer import Tokenizer

_MORE_CUT = 0.1  # of the tokens, than by the tokenizer that suits them


def chosen_tokenizer(
    table: Table | DictTable, given: str | None, old: Parts | None = None
) -> Tokenizer | None:
    """The one that is `given`, or that of the model to continue from, or one for the table."""
    if isinstance(table, DictTable):
        if given:
            message = "a tokenizer cuts raw text for a template, and feature dicts have none"
            raise CrfoptError(f"{message}; give tokens as strings or tuples, or leave it out")
        return None
    if given:
        _check_fit(table, given)
    if old is None:
        return tokenizer_of_table(table, given)
    kept = tokenizer_of_model(old, given)
    if not kept.counts or table.tokenizer:
        return kept
    more = tokenizer_of_table(table, kept.name).counts  # which may be of the same sentences again
    return Tokenizer(kept.name, Counter(kept.counts) | Counter(more))


def _check_fit(table: Table, given: str) -> None:
    if table.tokenizer:
        if table.tokenizer != given:
            message = f"{given} learns words from files of tokens, and annotated texts have none"
            raise CrfoptError(f"{message}; leave out --tokenizer, or choose another")
        return
    sample = sample_of(table)
    fitting, counts = tokenizer_for(sample), Counter(word for words in sample for word in words)
    if (share := share_cut(counts, given)) > share_cut(counts, fitting) + _MORE_CUT:
        warn(
            f"the tokenizer {given} would cut {share:.0%} of the training tokens, so raw text "
            f"will be tagged poorly; leave out --tokenizer to get {fitting}, which suits them"
        )
