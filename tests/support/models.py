"""Small random models, and their distributions by scoring every labelling from the definition."""

import contextlib
import itertools
import json
import pickle
from collections import defaultdict

import numpy as np

from crfopt.errors import CrfoptError
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.lookups import Lookups
from crfopt.features.templates.template import Template
from crfopt.kernels.layout import Layout
from crfopt.labels.schemes import LabelScheme
from crfopt.model.model import Model
from crfopt.model.parts import Parts, Tagset
from crfopt.tables.from_lists import table_of

WORDS = ["a", "b", "c", "d"]
PLAIN = Tagset(("x", "y", "z"))
IOB2 = Tagset(("B-A", "B-C", "I-A", "I-C", "O"), LabelScheme("IOB2", True))
IOBES_STATES = ("B-A", "E-A", "I-A", "O", "S-A", "S-C")

# For each scheme, the letters of a span of one token and of three.
SPELLINGS = {
    "IOB2": ("B", "BII"),
    "IOB1": ("I", "III"),
    "IOE2": ("E", "IIE"),
    "IOE1": ("I", "III"),
    "IO": ("I", "III"),
    "IOBES": ("S", "BIE"),
    "BILOU": ("U", "BIL"),
}

# A text model of CRF++. Its attributes are sorted by text, so their numbers are not in order.
CRFPP = """version: 100
cost-factor: 1
maxid: 14
xsize: 1

B-X
O

U0:%x[0,0]
U1:%x[-1,0]
B
B1:%x[0,0]

4 B
10 B1:犬
8 U0:犬
0 U0:猫
2 U1:_B-1

""" + "".join(f"{weight:.16f}\n" for weight in np.arange(1, 15) ** 2 % 7 / 4)


def recoded(scheme, states=IOBES_STATES):
    return Tagset(states, LabelScheme(scheme, True), recoded=True)


class RandomModel:
    """`model` has the weights own[word, label] and moves[word, previous, label]."""

    def __init__(self, tagset, seed=0, *, scale=1.0, shared=True, pairs=False, dtype=np.float64):
        self.tagset, count = tagset, len(tagset.states)
        template = Template.parse("U:%x[0,0]\n" + ("B" if shared else "B:%x[0,0]"))
        extractor, _ = TemplateExtractor.blank(template, 1).learn(table_of([["a", *WORDS]]))
        layout = Layout.dense(count, len(WORDS), len(extractor.transitions), shared)
        rng = np.random.default_rng(seed)
        weights = (scale * rng.normal(size=(layout.rows, count))).astype(dtype)
        parameters = weights
        if pairs:
            weights *= rng.random(weights.shape) < 0.6
            layout, parameters = layout.keeping(np.flatnonzero(weights)), weights[weights != 0]
        self.model = Model(Parts(extractor, tagset, layout, layout.pad(parameters), {}))
        self.own = weights[: len(WORDS)].astype(float)
        moves = weights[len(WORDS) :].astype(float).reshape(-1, count, count)
        self.moves = np.broadcast_to(moves, (len(WORDS), count, count))

    def score(self, sentence, path):
        words, path = np.array([WORDS.index(word) for word in sentence]), np.array(path)
        return self.own[words, path].sum() + self.moves[words[1:], path[:-1], path[1:]].sum()

    def distribution(self, sentence, known=None, well_formed=False):
        """{labels: probability} over every labelling that the constraints admit."""
        scores, states = {}, self.tagset.states
        for path in itertools.product(range(len(states)), repeat=len(sentence)):
            labels = tuple(states[state] for state in path)
            if self.tagset.recoded or well_formed:
                found = read_spans(labels)
                if labels != spell(
                    found, len(path), "IOBES" if self.tagset.recoded else self.tagset.scheme.name
                ):
                    continue
                labels = spell(found, len(path), self.tagset.scheme.name)
                if read_spans(labels) != found:  # the scheme cannot spell these spans
                    continue
            if known is None or all(map(_agrees, labels, known)):
                assert labels not in scores
                scores[labels] = self.score(sentence, path)
        top = max(scores.values(), default=0.0)
        total = sum(np.exp(score - top) for score in scores.values())
        ranked = sorted(scores, key=scores.get, reverse=True)
        return {labels: np.exp(scores[labels] - top) / total for labels in ranked}


def random_model(template, X, tagset, seed=0, share=1.0, dtype=np.float64):
    """A model of any template, with the attributes of `X`; a `share` of its weights are not 0."""
    table, rng = table_of(X), np.random.default_rng(seed)
    template = Template.parse(template).reading(Lookups())
    extractor, _ = TemplateExtractor.blank(template, len(table.columns)).learn(table)
    sizes = len(tagset.states), len(extractor.states), len(extractor.transitions)
    layout = Layout.dense(*sizes, extractor.shares_transitions)
    weights = rng.normal(size=layout.parameters) * (rng.random(layout.parameters) < share)
    return Model(Parts(extractor, tagset, layout, layout.pad(weights.astype(dtype)), {}))


def _agrees(label, hint):
    return hint is None or label in ({hint} if isinstance(hint, str) else hint)


def read_spans(labels):
    found, open_type = [], None
    for at, label in enumerate(labels):
        if label[0] in "IEL" and label[2:] == open_type:
            found[-1] = (open_type, found[-1][1], at + 1)
        elif label != "O":
            found.append((label[2:], at, at + 1))
        open_type = label[2:] if label[0] in "BI" else None
    return found


def spell(spans, length, scheme):
    labels, (single, (first, middle, last)) = ["O"] * length, SPELLINGS[scheme]
    for kind, start, stop in spans:
        letters = single if stop - start == 1 else first + middle * (stop - start - 2) + last
        labels[start:stop] = [f"{letter}-{kind}" for letter in letters]
    for (kind, _, stop), (next_kind, start, _) in itertools.pairwise(spans):
        if (kind, stop) == (next_kind, start) and scheme in ("IOB1", "IOE1"):
            labels[start - (scheme == "IOE1")] = f"{scheme[2]}-{kind}"
    return tuple(labels)


def summed(distribution, events):
    """The probability of each event, where `events(labels)` lists those of a labelling."""
    sums = defaultdict(float)
    for labels, probability in distribution.items():
        for event in events(labels):
            sums[event] += probability
    return sums


def random_sentences(lengths, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.choice(WORDS, length).tolist() for length in lengths]


def damaged(content, rng):
    """`content` with a few bytes changed, cut out, repeated or cut off."""
    data, at = bytearray(content), int(rng.integers(len(content)))
    match rng.integers(6):
        case 0:
            data[at] ^= 1 << int(rng.integers(8))
        case 1:
            data[at] = rng.choice(list(b"0123456789-e.\n \0\xff"))
        case 2:
            at -= at % 4
            data[at : at + 4] = int(rng.choice([0, 1, 7, 2**31 - 1, 2**32 - 1])).to_bytes(
                4, "little"
            )
        case 3:
            del data[at : at + int(rng.integers(1, 20))]
        case 4:
            data[at:at] = data[at : at + int(rng.integers(1, 20))]
        case 5:
            del data[at:]
    return bytes(data)


def put(path, content):
    """Write a new file: some file systems flush an overwritten one, which takes milliseconds."""
    path.unlink(missing_ok=True)
    path.write_bytes(content)
    return path


def use_in_every_way(model, X):
    """Each use may be refused with a CrfoptError, but may not fail otherwise."""
    uses = [
        lambda: model.predict(X),
        lambda: model.predict(X, well_formed=True),
        lambda: json.dumps(model.predict_marginals(X), allow_nan=False),
        lambda: json.dumps(model.predict_nbest(X, 3), allow_nan=False),
        lambda: json.dumps(model.predict_spans(X), allow_nan=False),
        lambda: json.dumps(model.inspect(), allow_nan=False),
        lambda: pickle.loads(pickle.dumps(model)),
    ]
    for use in uses:
        with contextlib.suppress(CrfoptError):
            use()
