"""Large tables get their state scores as sums, which must be those of the plain attributes."""

import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from crfopt.features.gazetteers.lexicon_file import read_lexicon
from crfopt.features.templates.builtin import builtin_text
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.lookups import Lookups
from crfopt.features.templates.template import Template
from crfopt.kernels.layout import Layout
from crfopt.model import engine, sums
from crfopt.model.model import Model
from crfopt.model.parts import Parts
from crfopt.tables.from_lists import table_of
from tests.support.models import recoded

WORDS = ["a", "The", "the", "été", "犬猫", "_B-1", "_B+1", "1990s", "x/y", "", "running", "\ud800"]
TEMPLATES = {
    **{name: builtin_text(name) for name in ("basic", "words", "words-pos")},
    "far": "U0:%x[-4,0]\nU1:%shape[-4,0]\nU2:%x[2,1]/%x[5,1]\nU3:%x[5,1]\nB\nB1:%x[0,1]",
    "nothing else": "U:%x[1,0]\nU:%lower[1,0]",
    "wapiti": 'u:%x[@1,0]\nu1:%X[-1,0]\nu2:%m[-1,0,"^..?"]\nu3:%t[-1,0,"\\u"]\nb',
    "lexicon": "U0:%lexicon[0,0,1]\nU1:%x[0,0]\nU2:%suffix[0,0,2]\nB",
}


def sentences(seed, words):
    rng = random.Random(seed)
    lengths = [rng.choice([0, 1, 2, 3, 9, 20]) for _ in range(300)]
    return [[(rng.choice(words), rng.choice("NVD")) for _ in range(n)] for n in lengths]


def random_parts(template, pairs=False, hash_bits=None):
    blank, tagset = TemplateExtractor.blank(template, 2, hash_bits), recoded("IOB2")
    extractor, _ = blank.learn(table_of(sentences(0, WORDS[:-3])))
    sizes = len(tagset.states), len(extractor.states), len(extractor.transitions)
    layout, rng = Layout.dense(*sizes, template.shares_transitions), np.random.default_rng(0)
    if pairs:
        layout = layout.keeping(np.flatnonzero(rng.random(layout.parameters) < 0.5))
    return Parts(extractor, tagset, layout, layout.pad(rng.normal(size=layout.parameters)), {})


@pytest.mark.parametrize("cells_kept", [16, 1 << 20])
@pytest.mark.parametrize("options", [{}, {"pairs": True}, {"hash_bits": 6}])
@pytest.mark.parametrize("name", TEMPLATES)
def test_scores_and_labels_are_the_plain_ones(name, options, cells_kept, tmp_path, monkeypatch):
    monkeypatch.setattr(sums, "_CELLS_KEPT", cells_kept)
    (tmp_path / "list").write_text("the été\na\n", encoding="utf-8")
    lookups = Lookups(lexicons=(read_lexicon(tmp_path / "list"),))
    parts = random_parts(Template.parse(TEMPLATES[name]).reading(lookups), **options)
    encoder, tagger = sums.SummingEncoder(parts), engine.Engine(parts)
    words = WORDS[:-1] if name == "wapiti" else WORDS
    tables = [table_of(sentences(seed, words[seed % 3 * 3 :])) for seed in (2, 1, 3, 4)]

    def scores(encoded):
        return np.concatenate([states.copy() for states, _ in tagger.decoder.tables(encoded)])

    def best_score(encoded, plain):
        """Not the labels themselves, since among so few words labellings tie."""
        paths = np.split(
            tagger.decoder.best(encoded, tagger.decoder.grammar(None)), plain.starts[1:-1]
        )
        total = 0.0
        for path, (states, between) in zip(paths, tagger.decoder.tables(plain), strict=True):
            steps = np.arange(len(path))
            total += states[steps, path].sum()
            total += between[steps[:-1] % (len(between) or 1), path[:-1], path[1:]].sum()
        return total

    with ThreadPoolExecutor(2) as pool:
        for table, summed in zip(tables, list(pool.map(encoder.encode, tables)), strict=True):
            plain = parts.extractor.encode(table)
            assert len(summed.states.ids) < len(plain.states.ids)
            assert np.allclose(scores(summed), scores(plain), rtol=0, atol=1e-12)
            assert best_score(summed, plain) == pytest.approx(best_score(plain, plain), abs=1e-8)


def test_text_gets_the_same_spans_and_confidences(monkeypatch):
    template = Template.parse(TEMPLATES["words"])
    parts = random_parts(template)
    parts = replace(parts, extractor=replace(parts.extractor, inputs=1))
    texts = [" ".join(word for word, _ in each) for each in sentences(5, WORDS)]
    plain = Model(parts).predict_text(texts)
    monkeypatch.setattr(engine, "_TOKENS_WORTH_SUMS", range(10**6))
    monkeypatch.setattr(sums, "score_groups", Mock(wraps=sums.score_groups))
    assert Model(parts).predict_text(texts) == plain and sums.score_groups.called
