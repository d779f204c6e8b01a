"""Training data that can be read, but probably does not mean what its owner thinks."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from crfopt.columns import names
from crfopt.columns.profile import Profile, TableProfile
from crfopt.compiler.arrays import Array
from crfopt.errors import some_of
from crfopt.labels import schemes
from crfopt.tables.table import MAX_LABELS, Column, Table

_TOKENS_OF_A_DOCUMENT = 1000
_GIVEN_AWAY = 0.95  # the share of a blind guess's errors that an input saves
_FEW_ERRORS = 30  # fewer could all be saved by chance
_SPAN_IN_MISC = re.compile(r"(?:^|\|)(\w+)=[BISU]-")


def label_error(table: Table) -> str | None:
    """Why nobody could mean to train on its labels, and the remedy; None if somebody could."""
    assert table.labels is not None
    if not (labels := table.labels.values):
        return "found no tokens to train on"
    if table.tokenizer and list(labels) == ["O"]:
        return "found texts, but no spans to learn from; annotate some, and export them again"
    data, shown = TableProfile(table), ", ".join(repr(label[:30]) for label in labels[:4])
    if len(labels) == 1:
        return f"every token has the label {shown}, so there is nothing to learn; {_remedy(data)}"
    # Words give themselves away sooner: there are hundreds, and most of them are rare.
    if len(labels) > min(MAX_LABELS, max(500, table.tokens // 10)):
        return (
            f"the label column has {len(labels):,} distinct values ({shown}, ...) in "
            f"{table.tokens:,} tokens, so it is probably not the label (the limit is "
            f"{MAX_LABELS:,} labels); {_remedy(data)}"
        )
    if table.roles and table.roles.label_told is None and (fault := _misplaced_label(data)):
        return f"{fault}, or insist with --label-column {table.roles.label}"
    return None


def warnings(data: TableProfile, read: Collection[int], known: Iterable[str] = ()) -> Iterator[str]:
    """Features are made of the inputs `read`, and a model has the labels `known`."""
    table, misplaced = data.table, _misplaced_label(data)
    assert table.labels is not None
    if table.sentences == 1 and table.tokens > _TOKENS_OF_A_DOCUMENT:
        yield "all the tokens are in one sentence; put a blank line after each"
    if holds_sentences(table):
        yield "each row seems to hold a sentence; give a label for each token, a token a line"
    yield from [misplaced] if misplaced else second_labels(data, read)
    yield from _about_labels(table)
    if schemes.are_spans(labels := {*table.labels.values, *known}):
        yield from _respelt_types({label[2:] for label in labels})


def unlearnt_labels(
    held_out: Column, known: Collection[str], scheme: schemes.LabelScheme, whose: str
) -> Iterator[str]:
    """Warnings if held-out data is labelled otherwise than the training data."""

    def type_of(label: str) -> str:
        if not scheme.marks_spans:
            return label
        prefix, rest = scheme.split(label)
        return scheme.aliases.get(label, label) if prefix == "O" else rest[1:]

    labels, outside = Profile(held_out, len(held_out.codes)), {"O", scheme.outside}
    learnt = {*map(type_of, known), "O", scheme.outside or "O"}
    strange = {label for label in labels.values if type_of(label) not in learnt}
    if 2 * labels.share(strange.__contains__) > labels.share(lambda v: type_of(v) not in outside):
        found = f"most of {whose} labels ({some_of(strange)}) are not in the training data"
        yield f"{found}, so the score is no guide; spell them alike in both"
    new = set(map(type_of, strange))
    spellings = set(map(_plain, new))
    yield from _respelt_types(new | {each for each in learnt if _plain(each) in spellings})


def _respelt_types(types: Collection[str]) -> Iterator[str]:
    counts = Counter(filter(None, map(_plain, types)))
    if twins := sorted((_plain(each), each) for each in types if counts[_plain(each)] > 1):
        (_, one), (_, other) = twins[:2]
        how = "case" if one.casefold() == other.casefold() else "spelling"
        found = f"the types {one!r} and {other!r} differ only in {how}, yet count as two"
        yield f"{found}{', and so do others' * (len(twins) > 2)}; spell each type one way"


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())


def holds_sentences(table: Table) -> bool:
    """Whether it has no sentence breaks, and a sentence where each token should be."""
    if table.sentences > 1 or table.tokens < 10:
        return False
    return bool(np.median([value.count(" ") for value in Profile(table.columns[0]).values]) > 2)


def _misplaced_label(data: TableProfile) -> str | None:
    """Why the label column looks like something else, and the remedy; None if it does not."""
    labels, words, in_file = data.labels, data.inputs[0], data.table.roles is not None
    if labels.is_spans or labels.values[int(labels.counts.argmax())] in ("O", ""):
        return None
    once, tokens = np.count_nonzero(labels.counts == 1), len(labels.codes)
    are_words = in_file and labels.share(lambda label: len(label) > 1 and label.isalpha()) > 0.5
    # A sentence or two may well have most of their tags once.
    many = max(25, 0.6 * tokens) if labels.is_tags else max(3 if are_words else 8, 0.1 * tokens)
    spelt_out = any(len(value) > 1 for value in words.values)  # unlike the letters of a protein
    outnumber = len(labels.values) >= max(20, 3 * len(words.values))
    if 2 * once > len(labels.values) and once >= many:
        cause = f"most labels occur once ({some_of(labels.values)})"
    elif spelt_out and outnumber and words.is_tags and not labels.is_tags:
        cause = f"the labels ({some_of(labels.values)}) look like words, and the words like labels"
    else:
        return None
    remedy = _remedy(data) if in_file else "are the tokens and the labels swapped?"
    return f"{cause}, so that column is probably not the label; {remedy}"


def _remedy(data: TableProfile) -> str:
    """For a wrong label column."""
    if (roles := data.table.roles) is None:
        return "if the labels are in another column, name it with --label-column"
    inputs = {roles.spelt(roles.inputs[index]): data.inputs[index] for index in data.informative}
    likely = [name for name, cells in inputs.items() if cells.is_typed_spans]
    likely += [name for name, cells in inputs.items() if len(cells.values) > 1 and cells.is_tags]
    if likely:
        return f"if the labels are in column {likely[0]}, give --label-column {likely[0]}"
    keys = " (a key of MISC will do)" if "MISC" in roles.names else ""
    return f"name the labels' column with --label-column{keys}"


def second_labels(data: TableProfile, read: Collection[int]) -> Iterator[str]:
    """Warnings of inputs that are labels too, unless the user has chosen the inputs."""
    roles, labels = data.table.roles, data.labels
    if len(read) < 2 or (roles and roles.inputs_chosen):
        return
    word, *others = sorted(read)
    is_unsure = roles and roles.label_told is None and "O" not in labels.values
    signs = {}
    if roles and data.inputs[word].is_typed_spans:
        signs[word] = ", the word's place, holds span labels"
    for index in others:
        if _gives_away(data.inputs[index], labels, data.inputs[word]):
            signs[index] = " nearly gives the label away"
        elif is_unsure and data.inputs[index].is_typed_spans and not labels.is_spans:
            signs[index] = " looks more like labels than the last"
    for index, sign in signs.items():
        found = f"{data.table.title(index)}{sign}, yet it is read as an input"
        yield f"{found}, which new text will lack; {_leaving_out(data.table, index, read)}"


def _leaving_out(table: Table, index: int, read: Collection[int]) -> str:
    if (roles := table.roles) is None:
        return "leave it out of the tokens, as read_conll(input_columns=...) does"
    others = ",".join(roles.spelt(roles.inputs[each]) for each in sorted(read) if each != index)
    return (
        f"two columns look like labels, so choose: --input-columns {others:.60} leaves "
        f"it out, and --label-column {roles.spelt(roles.inputs[index])} also makes it the label"
    )


def _about_labels(table: Table) -> Iterator[str]:
    assert table.labels is not None
    if match := next(filter(None, map(_SPAN_IN_MISC.search, table.labels.values)), None):
        yield f"the labels are whole cells of MISC; for one key, give --label-column {match[1]}"


def _gives_away(cells: Profile, labels: Profile, words: Profile) -> bool:
    """Whether an input is the labels under other names, or a finer or a coarser level of them."""
    if cells.is_typed_spans and labels.is_typed_spans:  # such as outer and inner entities
        own, other = ({v[2:].lower() for v in each.values} - {""} for each in (cells, labels))
        if 2 * len(own & other) >= min(len(own), len(other)):
            return True
    if 2 * len(cells.values) > len(words.values) and len(cells.values) > len(labels.values):
        return False  # a lemma or a suffix knows no more than the word does
    if labels.is_spans and not names.POS_TAGS.isdisjoint(map(str.lower, cells.values)):
        return False
    is_usual = (labels.codes == labels.counts.argmax()).astype(np.int32)
    coarser = len(cells.values) > 2 and _saves_errors(labels.codes, cells.codes)
    return any(_saves_errors(cells.codes, each) for each in [labels.codes] + [is_usual] * coarser)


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
