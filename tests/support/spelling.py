"""Random spans, and a naive way to spell them in each scheme."""

from crfopt.io.reader import read_predictions
from crfopt.tables.from_lists import table_of

TYPES = ["NP", "cell-line", "地名"]
LETTERS = {  # for a span of one token; then for the first, a middle and the last of several
    "IO": "IIII",
    "IOB1": "IIII",
    "IOB2": "BBII",
    "IOE1": "IIII",
    "IOE2": "EIIE",
    "IOBES": "SBIE",
    "BILOU": "UBIL",
    "BMES": "SBME",
}
LOSSLESS = [scheme for scheme in LETTERS if scheme != "IO"]


def random_spans(rng, length, types=TYPES):
    spans, at = [], 0
    while (at := at + rng.choice([0, 0, 1])) < length:
        spans.append((rng.choice(types), at, at := min(at + rng.randint(1, 3), length)))
    return spans


def spell(spans, length, scheme):
    labels = ["O"] * length
    single, first, middle, last = LETTERS[scheme]
    for kind, start, stop in spans:
        size = stop - start
        letters = [single] if size == 1 else [first, *middle * (size - 2), last]
        if scheme == "IOB1" and any((k, end) == (kind, start) for k, _, end in spans):
            letters[0] = "B"
        if scheme == "IOE1" and any((k, begin) == (kind, stop) for k, begin, _ in spans):
            letters[-1] = "E"
        labels[start:stop] = [letter if kind == "_" else f"{letter}-{kind}" for letter in letters]
    return labels


def noise(rng, lengths, letters):
    labels = ["O"] + [f"{letter}-{kind}" for letter in letters for kind in TYPES[:2]]
    return [rng.choices(labels, k=length) for length in lengths]


def coded(sentences):
    table = table_of(sentences, sentences)
    return table.labels, table.starts


def read_both(*arguments):
    """The gold and the predicted labels of a file of predictions."""
    table = read_predictions(*arguments)
    return table.labels.by_sentence(table.starts), table.columns[-1].by_sentence(table.starts)
