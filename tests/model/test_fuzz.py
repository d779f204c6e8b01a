"""Seeded damage to templates, model files and other tools' models.

Each ends in a CrfoptError, or in a model that can be used in every way. The quick run checks
bounds, in a process of its own. For a longer one:

    NUMBA_BOUNDSCHECK=1 python -m tests.model.test_fuzz ROUNDS
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import crfopt
from crfopt import CrfoptError, export
from crfopt.errors import DataWarning
from crfopt.features.templates.builtin import builtin_text
from crfopt.model.compression.packing import pack, unpack
from crfopt.model.file import MODEL_FORMAT
from tests.export.test_convert import CRFPP
from tests.export.test_wapiti import MODEL, PATTERNS
from tests.support.models import PLAIN, damaged, put, random_model, use_in_every_way

ROOT = Path(__file__).parents[2]
WORDS = ["Ann", "met", "犬", "é9"]
TEMPLATES = [builtin_text("words")[:400], PATTERNS, 'U%test[0,0,"^(a|b)+"]%match[1,1,"\\w{2}"]\nB']
SIGNS = [
    *'%[],"\\@#*?^$(){}+-0179xXtmuUbB \n\0é',
    "%x[0,0]",
    "%vector[0,0,1]",
    "99999999999999999999",
]


def use(model, folder):
    for width in (1, 2):
        use_in_every_way(model, [[(word,) * width for word in WORDS], [("x",) * width]])
    uses = [
        lambda: model.predict_text([" ".join(WORDS)]),
        lambda: model.shrink(9).save(folder / "out"),
    ]
    uses += [lambda to=to: model.export(folder / to, to) for to in export.WRITTEN if to != "python"]
    for each in uses:
        with contextlib.suppress(CrfoptError):
            each()


def from_a_template(rng, folder):
    text = list(TEMPLATES[rng.integers(len(TEMPLATES))])
    for at in rng.integers(len(text), size=rng.integers(1, 4)):
        text[at] = SIGNS[rng.integers(len(SIGNS))] * rng.integers(3) + text[at] * rng.integers(2)
    return random_model("".join(text), [list(zip(WORDS, WORDS, strict=True))], PLAIN)


def from_a_foreign_model(rng, folder):
    seeds = [CRFPP.encode(), MODEL, *(path.read_bytes() for path in sorted(folder.glob("*.seed")))]
    return crfopt.convert(put(folder / "theirs", damaged(seeds[rng.integers(len(seeds))], rng)))


def from_a_model_file(rng, folder):
    """Damage behind the checksum and the compression, which would otherwise catch nearly all."""
    stored = sorted((ROOT / "tests" / "stored").glob("*/*.crf"))
    meta, arrays = MODEL_FORMAT.read(stored[rng.integers(len(stored))])
    if is_packed := "packed" in meta:
        arrays = unpack(meta.pop("packed"), arrays)
        arrays.pop("levels", None)
    name = list(arrays)[rng.integers(len(arrays))]
    if (kind := rng.integers(3)) == 0 and (array := arrays[name]).size:
        content = damaged(array.tobytes(), rng).ljust(array.nbytes, b"\0")[: array.nbytes]
        arrays[name] = np.frombuffer(content, array.dtype).reshape(array.shape)
    if is_packed:
        meta["packed"], arrays = pack(arrays)
    if kind == 1 and arrays[name].size:
        arrays[name] = np.delete(arrays[name], rng.integers(len(arrays[name])), axis=0)
    if kind == 2:
        with contextlib.suppress(ValueError):
            text = damaged(json.dumps(meta).encode(), rng)
            meta = json.loads(json.dumps(json.loads(text), allow_nan=False))
    return crfopt.load(put(folder / "ours", b"".join(MODEL_FORMAT.pieces(meta, arrays))))


def fuzz(rounds, folder):
    """How often each source gave a model or was refused."""
    X = [list(zip(WORDS, WORDS, strict=True))]
    random_model(PATTERNS, X, PLAIN, share=0.2).export(folder / "wapiti.seed", "wapiti")
    random_model("U%x[0,0]\nB", X, PLAIN).export(folder / "crfsuite.seed", "crfsuite")
    outcomes = Counter()
    for source in (from_a_template, from_a_foreign_model, from_a_model_file):
        for seed in range(rounds):
            began = time.process_time()
            try:
                use(source(np.random.default_rng(seed), folder), folder)
                outcomes[f"{source.__name__}: used"] += 1
            except CrfoptError:
                outcomes[f"{source.__name__}: refused"] += 1
            except Exception as error:
                raise AssertionError(f"{source.__name__}, seed {seed}") from error
            if (seconds := time.process_time() - began) > 1:  # compiling, unless it is a fault
                print(f"{source.__name__}, seed {seed}: {seconds:.1f} s", file=sys.stderr)
    return outcomes


def test_damage_ends_in_a_model_or_a_clear_error():
    command = [sys.executable, "-m", __name__, "100"]
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1"}
    outcomes = json.loads(subprocess.check_output(command, cwd=ROOT, env=environment, timeout=900))
    assert len(outcomes) == 6 and min(outcomes.values()) >= 10, outcomes


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", DataWarning)  # as for words where a model reads numbers
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(fuzz(int(sys.argv[1]), Path(scratch))))
