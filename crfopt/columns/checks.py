"""Training data that can be read, but probably does not mean what its owner thinks."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from crfopt.columns import names
from crfopt.columns.idle import SAMPLE_TOKENS, idle_columns, sample_of, share_of
from crfopt.compiler.arrays import Array
from crfopt.errors import some_of
from crfopt.labels import schemes
from crfopt.tables.table import Column, Table

_TOKENS_OF_A_DOCUMENT = 1000
_GIVEN_AWAY = 0.95  # the share of a blind guess's errors that an input saves
_FEW_ERRORS = 30  # fewer could all be saved by chance
_PARTS_OF_SPEECH = frozenset(
    re.findall(
        r"\w+",
        "adj adjective adp adv adverb art article aux conj det determiner n nn nnp nns noun num "
        "prep pron pronoun propn punc punct v verb",
    )
)
_SPAN_IN_MISC = re.compile(r"(?:^|\|)(\w+)=[BISU]-")


def doubts(table: Table, read: Collection[int], known: Collection[str] = ()) -> Iterator[str]:
    """What to warn of. Features are made of the inputs `read`; a model has the labels `known`."""
    if table.sentences == 1 and table.tokens > _TOKENS_OF_A_DOCUMENT:
        yield "all the tokens are in one sentence; put a blank line after each"
    if holds_sentences(table):
        yield "each row seems to hold a sentence; give a label for each token, a token a line"
    if fault := misplaced_label(table):
        yield fault
    else:
        yield from second_labels(table, read)
    yield from _about_labels(table)
    assert table.labels is not None
    yield from _respelt_types({*table.labels.values, *known})


def unlearnt_labels(held_out: Column, known: Collection[str]) -> Iterator[str]:
    """A warning if held-out data is labelled otherwise than the training data."""
    cut = 2 * (schemes.are_spans(known) and schemes.are_spans(held_out.values))  # the schemes aside
    learnt = {label[cut:] for label in known}
    strange = {label for label in held_out.values if label != "O" and label[cut:] not in learnt}
    if 2 * share_of(held_out, strange.__contains__) > share_of(held_out, "O".__ne__):
        found = f"most of the dev data's labels ({some_of(strange)}) are not in the training data"
        yield f"{found}, so its score is no guide; spell them alike in both"
    elif strange:
        yield from _respelt_types({*strange, *known})


def _respelt_types(labels: Collection[str]) -> Iterator[str]:
    types = {label[2:] for label in labels} if schemes.are_spans(labels) else set()
    counts = Counter(map(str.casefold, types))
    if twins := sorted((each for each in types if counts[each.casefold()] > 1), key=_by_letters):
        found = f"the types {twins[0]!r} and {twins[1]!r} differ only in case, yet count as two"
        yield f"{found}{', and so do others' * (len(twins) > 2)}; spell each type one way"


def _by_letters(name: str) -> tuple[str, str]:
    return name.casefold(), name


def holds_sentences(table: Table) -> bool:
    """Whether it has no sentence breaks, and a sentence where each token should be."""
    if table.sentences > 1 or table.tokens < 10:
        return False
    return bool(np.median([value.count(" ") for value in sample_of(table.columns[0]).values]) > 2)


def misplaced_label(table: Table) -> str | None:
    """Why the label column looks like something else, and the remedy; None if it does not."""
    assert table.labels is not None
    labels = sample_of(table.labels)
    counts = np.bincount(labels.codes)
    if schemes.are_spans(labels.values) or labels.values[int(counts.argmax())] in ("O", ""):
        return None
    once, tokens, tags = np.count_nonzero(counts == 1), len(labels.codes), are_tags(labels)
    if tags:  # a sentence or two may well have most of their tags once
        enough = once >= max(25, 0.6 * tokens)
    else:
        are_words = share_of(labels, lambda label: len(label) > 1 and label.isalpha()) > 0.5
        enough = once >= max(3 if are_words and table.roles else 8, 0.1 * tokens)
    first = sample_of(table.columns[0])
    if 2 * once > len(counts) and enough:
        cause = f"most labels occur once ({some_of(labels.values)})"
    elif not tags and _are_words_of(first, labels):
        cause = f"the labels ({some_of(labels.values)}) look like words, and the words like labels"
    else:
        return None
    remedy = other_label(table) if table.roles else "are the tokens and the labels swapped?"
    return f"{cause}, so that column is probably not the label; {remedy}"


def other_label(table: Table) -> str:
    """The remedy for a wrong label column."""
    roles = table.roles
    if roles is None:
        return "if the labels are in another column, name it with --label-column"
    idle = idle_columns(table)
    samples = {i: sample_of(cells) for i, cells in enumerate(table.columns) if i not in idle}
    likely = [index for index, cells in samples.items() if _are_typed_spans(cells.values)]
    likely += [
        index for index, cells in samples.items() if len(cells.values) > 1 and are_tags(cells)
    ]
    if likely:
        column = roles.spelt(roles.inputs[likely[0]])
        return f"if the labels are in column {column}, give --label-column {column}"
    keys = " (a key of MISC will do)" if "MISC" in roles.names else ""
    return f"name the labels' column with --label-column{keys}"


def second_labels(table: Table, read: Collection[int]) -> Iterator[str]:
    """Warnings of inputs that are labels too, unless the user has chosen the inputs."""
    if table.labels is None or len(read) < 2 or (table.roles and table.roles.inputs_chosen):
        return
    labels = sample_of(table.labels)
    words = sample_of(table.columns[min(read)])
    if table.roles and _are_typed_spans(words.values):
        doubt = f"{table.title(min(read))}, the word's place, holds span labels"
        yield _choice(table, min(read), doubt, read)
    for index in sorted(read)[1:]:
        cells, title = sample_of(table.columns[index]), table.title(index)
        if _share_types(cells.values, labels.values) or _gives_away(cells, labels, words):
            yield _choice(table, index, f"{title} nearly gives the label away", read)
        elif table.roles and _is_likelier_label(cells, labels) and table.roles.label_told is None:
            yield _choice(table, index, f"{title} looks more like labels than the last", read)


def _choice(table: Table, index: int, doubt: str, read: Collection[int]) -> str:
    message = f"{doubt}, yet it is read as an input, which new text will lack"
    if (roles := table.roles) is None:
        return f"{message}; leave it out of the tokens, as read_conll(input_columns=...) does"
    others = ",".join(roles.spelt(roles.inputs[each]) for each in sorted(read) if each != index)
    return (
        f"{message}; two columns look like labels, so choose: --input-columns {others:.60} leaves "
        f"it out, and --label-column {roles.spelt(roles.inputs[index])} also makes it the label"
    )


def _about_labels(table: Table) -> Iterator[str]:
    assert table.labels is not None
    named = [label for label in table.labels.values if label not in ("", "?") and "|" not in label]
    strays = {label for label in named if not schemes.are_spans({label, "B"})}
    if strays and 2 * len(strays) < len(named) and schemes.are_spans({*named} - strays):
        yield f"most labels mark spans, but not {some_of(strays)}; is that a slip?"
    if schemes.are_spans(table.labels.values):
        starts = np.array(table.starts[: table.starts.searchsorted(2 * SAMPLE_TOKENS) + 1])
        first = Column(np.array(table.labels.codes[: starts[-1]]), table.labels.values)
        if schemes.find_spans(first, starts).starts.size and not schemes.detect_scheme(
            first, starts
        ):
            yield "the span labels follow no one scheme; are IOB2 and IOBES mixed, say?"
    elif match := next(filter(None, map(_SPAN_IN_MISC.search, table.labels.values)), None):
        yield f"the labels are whole cells of MISC; for one key, give --label-column {match[1]}"


def _gives_away(cells: Column, labels: Column, words: Column) -> bool:
    """Whether an input is the labels under other names, or a finer or a coarser level of them."""
    if 2 * len(cells.values) > len(words.values) and len(cells.values) > len(labels.values):
        return False  # a lemma or a suffix knows no more than the word does
    if schemes.are_spans(labels.values) and any(map(_is_part_of_speech, cells.values)):
        return False
    if _saves_errors(cells.codes, labels.codes):
        return True
    is_usual = labels.codes == np.bincount(labels.codes).argmax()
    coarser = len(cells.values) > 2 and _saves_errors(labels.codes, cells.codes)
    return coarser and _saves_errors(cells.codes, is_usual.astype(np.int32))


def _saves_errors(known: Array, wanted: Array) -> bool:
    """Goodman and Kruskal's lambda, where a value that is seen once predicts nothing."""
    blind = len(wanted) - np.bincount(wanted).max()
    if blind < _FEW_ERRORS:
        return False
    kinds = int(wanted.max()) + 1
    pairs, counts = np.unique(known.astype(np.int64) * kinds + wanted, return_counts=True)
    right = np.zeros(known.max() + 1, np.int64)
    np.maximum.at(right, pairs // kinds, counts)
    return bool(len(wanted) - right[right > 1].sum() <= (1 - _GIVEN_AWAY) * blind)


def _share_types(some: Collection[str], others: Collection[str]) -> bool:
    """Whether both are span labels of the same things, as outer and inner entities are."""
    if not (_are_typed_spans(some) and _are_typed_spans(others)):
        return False
    own, other = ({label[2:].lower() for label in each} - {""} for each in (some, others))
    return 2 * len(own & other) >= min(len(own), len(other))


def _is_likelier_label(cells: Column, labels: Column) -> bool:
    marks_spans = "O" in labels.values or schemes.are_spans(labels.values)
    return not marks_spans and _are_typed_spans(cells.values)


def _are_words_of(tags: Column, words: Column) -> bool:
    spelt_out = any(len(value) > 1 for value in tags.values)  # unlike the letters of a protein
    return spelt_out and len(words.values) >= max(20, 3 * len(tags.values)) and are_tags(tags)


def _are_typed_spans(values: Collection[str]) -> bool:
    return schemes.are_spans(values) and any(len(value) > 2 for value in values)


def are_tags(cells: Column) -> bool:
    """Punctuation could be either a tag or a word, and has no say."""
    tags = share_of(cells, lambda value: names.is_tag(value) or _is_part_of_speech(value))
    return tags > 0.6 * share_of(cells, re.compile(r"\w").search)


def _is_part_of_speech(value: str) -> bool:
    return value.lower() in _PARTS_OF_SPEECH
