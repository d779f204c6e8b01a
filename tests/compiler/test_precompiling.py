"""After `crfopt compile`, a first sitting needs no more code."""

import importlib.util
import logging
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import crfopt
from crfopt.cli import run
from tests.support.commands import SAMPLE, assert_refused

SITTING = """
train train.txt -o m.crf
train large.txt -o m.crf --threads 2
train train.txt -o m.crf --dev test.txt --template basic
train train.txt -o l1.crf --c1 1
train train.txt -o m.crf --tol 0.01
train test.txt -o more.crf --init m.crf
tag m.crf large.txt
tag l1.crf test.txt --marginals --nbest 2 --spans --probability --well-formed
tag m.crf test.txt --known
eval m.crf test.txt --errors --report report.html
inspect m.crf
shrink m.crf -o small.crf --dev test.txt
export m.crf --to crfsuite -o m.crfsuite
vectors train.txt -o words.vec
train train.txt -o more.crf --vectors words.vec --lexicon raw.txt
cross-validate entities.jsonl --folds 2
train entities.jsonl -o entities.crf
tag entities.crf --text raw.txt
train three.txt -o three.crf
tag three.crf three.txt
cross-validate three.txt --folds 2
train decimals.txt -o decimals.crf
tag decimals.crf decimals.txt --marginals
distill entities.crf raw.txt --labelled entities.jsonl -o student.crf
"""


# Only other optimizers than auto and lbfgs, or other problems than a CRF, run these.
ELSEWHERE = re.compile(
    r"optimizers\.(bound|first_order|mistake_driven|shared|quasi_newton\.(o|natural))"
    r"|variance_reduced\.(?!sdca)|_count_rows|rows\.dot"
)


def unused_kernels():
    """Those that no route of `crfopt compile` has called, however rare the data that needs them."""
    root, names = Path(crfopt.__file__).parents[1], []
    for path in root.glob("crfopt/**/*.py"):
        module = ".".join(path.relative_to(root).with_suffix("").parts)
        for name in re.findall(r"^@compiled\w*\ndef (\w+)", path.read_text("utf-8"), re.MULTILINE):
            if not getattr(importlib.import_module(module), name)._forms:
                names.append(f"{module}.{name}")
    return [name for name in names if not ELSEWHERE.search(name)]


def use_torch():
    import torch

    from crfopt.integrations.torchcrf import CRF
    from tests.support.encoders import save_encoder

    for dtype in (torch.float32, torch.float64):
        layer, emissions = CRF(3).to(dtype), torch.zeros((4, 2, 3), dtype=dtype)
        layer(emissions, torch.zeros((4, 2), dtype=torch.long)).backward()
        layer.decode(emissions)
    save_encoder(Path("encoder"))
    assert run(["train", "entities.jsonl", "-o", "e.crf", "--encoder", "encoder"]) == 0
    assert run(["tag", "e.crf", "--text", "raw.txt"]) == 0


def sit():
    """In a new process, where whatever is needed is logged as it is loaded or compiled."""
    from crfopt.integrations import pycrfsuite, sklearn_crfsuite

    assert run(["compile"]) == 0
    assert (unused := unused_kernels()) == [], unused
    late = []
    handler = logging.Handler()
    handler.emit = lambda record: late.append(record.getMessage())
    logging.getLogger("crfopt.compile").addHandler(handler)
    logging.getLogger("crfopt.compile").setLevel(logging.DEBUG)
    for line in SITTING.strip().splitlines():
        assert run(line.split()) == 0, line
    X, y = crfopt.read_conll("test.txt")
    crfopt.CRF().fit(X, y).predict(X[:1])
    dicts = [[{"word": {"lower": word.lower()}, "pos": [pos]} for word, pos in each] for each in X]
    drop_in = sklearn_crfsuite.CRF(c1=0.1, max_iterations=5, model_filename="m.crfsuite")
    drop_in.fit(dicts, y).predict_marginals_single(dicts[0])
    (tagger := pycrfsuite.Tagger()).open("m.crfsuite")
    tagger.marginal(tagger.tag(dicts[0])[0], 0)
    for dtype in (np.float16, np.float32, np.float64):
        arrays = [np.array([[len(word), 1] for word, _ in each], dtype) for each in X]
        for data in (arrays, list(zip(X, arrays, strict=True))):
            model = crfopt.CRF().fit(data, y)
            model.predict(data), model.predict_marginals(data[:1]), model.predict_spans(data)
    if importlib.util.find_spec("transformers"):
        use_torch()
    assert late == [], late
    crfopt.CRF(optimizer="perceptron").fit(X, y)
    assert late, "the log should show what is not covered"


def test_nothing_is_left_to_compile(tmp_path):
    for name in ("train.txt", "test.txt", "entities.jsonl", "raw.txt"):
        shutil.copy(SAMPLE / name, tmp_path)
    (tmp_path / "large.txt").write_text((SAMPLE / "train.txt").read_text("utf-8") * 50, "utf-8")
    rows = [line.split() for line in (SAMPLE / "train.txt").read_text("utf-8").splitlines()]
    for name, line in (("three", "{0}é {1} {2}"), ("decimals", "{0} {size:.2f} {2}")):
        lines = (line.format(*row, size=len(row[0]) / 7) if row else "" for row in rows)
        (tmp_path / f"{name}.txt").write_text("\n".join(lines).replace("-NP", "-PER"), "utf-8")
    script = f"import os; from {__name__} import sit; os.chdir({str(tmp_path)!r}); sit()"
    done = subprocess.run(
        [sys.executable, "-c", f"import crfopt; {script}"],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr[-2000:]


def test_it_fails_where_nothing_can_be_kept(cli, monkeypatch, tmp_path):
    from crfopt.compiler.cache import Entry

    (blocker := tmp_path / "file").touch()
    monkeypatch.setattr(Entry, "_paths", lambda self: [blocker / "entry"])
    monkeypatch.setattr("crfopt.compiler.cache.unsaved", set())
    monkeypatch.setattr("crfopt.precompiling.precompile", lambda: Entry(sit, 0).save(b"code"))
    assert_refused(cli("compile"), "NUMBA_CACHE_DIR")


def test_workers_compile_just_what_a_first_run_then_needs(tmp_path):
    """Their two tokens must have the very types that a corpus has. Cached code needs no Numba."""
    script = (
        "import sys; from crfopt import cli, precompiling as p; from crfopt.compiler import jit\n"
        "def names(start): return {name.rpartition('_')[0] for name in jit.loaded[start:]}\n"
        "p.run_job(p.STEPS), p.run_job(p.OBJECTIVE)\n"
        "ahead, count = names(0), len(jit.loaded)\n"
        "assert cli.run(['train', sys.argv[1], '-o', 'm']) == 0\n"
        "assert cli.run(['tag', 'm', sys.argv[1]]) == 0\n"
        "large = {'rough_gradient', '_work', 'loss', 'decode', '_join'}\n"
        "assert large <= ahead and not large & names(count), (ahead, names(count))\n"
        "assert 'numba' not in sys.modules or not sys.argv[2:]"
    )
    for warm in ([], ["warm"]):
        command = [sys.executable, "-c", script, SAMPLE / "train.txt", *warm]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr[-2000:]
