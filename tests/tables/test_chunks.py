"""The chunked, disk-backed path against the one that holds everything at once."""

import errno
import io
import mmap
import random
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from crfopt.compiler.arrays import starts_of
from crfopt.features import tally
from crfopt.features.templates import numbering
from crfopt.io import reader
from crfopt.io.options import ReadOptions
from crfopt.labels.schemes import LabelScheme
from crfopt.tables import chunks, spool
from crfopt.tables.table import Column
from crfopt.train.config import TrainConfig
from crfopt.train.labels import first_tagset
from crfopt.train.preparation import prepare
from experiments.benchmark import scale
from tests.support.commands import SAMPLE, assert_refused
from tests.support.spelling import LETTERS

TRAIN = SAMPLE / "train.txt"


@pytest.fixture
def shrink(monkeypatch):
    """Once called, makes the sample corpus count as a large one."""

    def apply():
        monkeypatch.setattr(reader, "TABLE_BLOCK_BYTES", 3000)
        monkeypatch.setattr(chunks, "CHUNK_BYTES", 20_000)
        monkeypatch.setattr(spool, "BYTES_IN_MEMORY", 100)
        monkeypatch.setattr(tally, "KEYS_AT_A_TIME", 1000)
        monkeypatch.setattr(numbering, "TOKENS_WORTH_A_MEMO", 0)

    return apply


def is_mapped(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(getattr(array, "obj", None), mmap.mmap)


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--min-count 3",
        "--template basic --min-count 2 --dtype float64",
        "--template moves.txt --min-count 2 --iobes",
        "--template moves.txt --seen-pairs",
        "--hash-bits 10 --min-count 9",
        "--unknown-label B-PP --seen-pairs",
        "--init old.crf --min-count 2",
        f"--sentence-weights weights.txt --dev {SAMPLE / 'test.txt'}",
    ],
)
def test_chunks_give_the_same_model_file(cli, shrink, monkeypatch, options):
    Path("moves.txt").write_text("U:%x[0,0]\nU:%x[-1,0]\nU1:%x[1,1]\nB:%x[0,1]\nB\n")
    sentences = reader.read_table([TRAIN], ReadOptions()).sentences
    Path("weights.txt").write_text("".join(f"{1 + s % 3}\n" for s in range(sentences)))
    cli("train", SAMPLE / "test.txt", "-o", "old.crf", "--passes", 1)
    assert cli("train", TRAIN, "-o", "whole.crf", "--passes", 2, *options.split()).status == 0
    shrink()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TRAIN.read_bytes())))
    assert cli("train", "-", "-o", "chunked.crf", "--passes", 2, *options.split()).status == 0
    assert Path("whole.crf").read_bytes() == Path("chunked.crf").read_bytes()


def test_a_large_corpus_lies_in_files_that_have_no_name(shrink, monkeypatch, tmp_path):
    shrink()
    monkeypatch.setattr(spool, "_folder_on_disk", lambda usual: str(tmp_path))
    table = reader.read_table([TRAIN], ReadOptions())
    problem = prepare(table).problem
    encoded = problem.encoded
    by_token = [table.columns[0].codes, table.labels.codes, problem.gold.labels]
    assert all(map(is_mapped, [*by_token, *encoded.states[:2], *encoded.transitions[:2]]))
    assert list(tmp_path.iterdir()) == []


def test_offsets_pass_32_bits():
    offsets = spool.Offsets()
    for _ in range(3):
        offsets.append(np.array([0, 1, 2**31 - 1]))
    assert offsets.finish()[-2:].tolist() == [2**32 - 1, 3 * (2**31 - 1)]


def test_a_full_disk_is_reported(cli, shrink, monkeypatch):
    class Full(io.BytesIO):
        def writelines(self, pieces):
            raise OSError(errno.ENOSPC, "No space left on device")

    shrink()
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: Full())
    assert_refused(cli("train", TRAIN, "-o", "m.crf"), "No space left", "TMPDIR")


def test_a_temporary_folder_in_memory_is_passed_over(monkeypatch, tmp_path):
    ram, disk = tmp_path / "ram", tmp_path / "disk"
    ram.mkdir(), disk.mkdir()
    monkeypatch.setattr(spool, "_SECOND_CHOICE", str(disk))
    monkeypatch.setattr(spool, "_file_system", {str(ram): "tmpfs", str(disk): "ext4"}.get)
    assert spool._folder_on_disk(str(ram)) == str(disk)


def test_files_must_have_the_same_columns(cli):
    Path("two.txt").write_text("a O\nb B-NP\n")
    assert_refused(cli("train", TRAIN, "two.txt", "-o", "m.crf"), "two.txt", "2 columns")


@pytest.mark.parametrize("scheme", LETTERS)
def test_counting_labels_in_chunks_agrees_with_the_whole_corpus(scheme, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 2000)
    rng, found = random.Random(scheme), set()
    pieces = [["O"], ["S-X"], ["S-Y"], ["B-X", "E-X"], ["B-Y", "I-Y", "E-Y"]]
    for faults in (0, 1, 2, 4, 40):
        sentences = [sum(rng.choices(pieces, k=rng.randrange(6)), []) for _ in range(60)]  # noqa: RUF017
        starts = starts_of(list(map(len, sentences)))
        recoded = Column.of(label for sentence in sentences for label in sentence)
        spelt = LabelScheme(scheme).from_iobes(recoded, starts).strings()
        for _ in range(faults):
            spelt[rng.randrange(len(spelt))] = rng.choice(spelt)
        labels = Column.of(spelt)
        tagset, gold = first_tagset(labels, starts, TrainConfig(), by_default=True)
        own = tagset.scheme
        violations = [LabelScheme(name).violations(labels, starts).sum() for name in LETTERS]
        assert own.violations(labels, starts).sum() == min(violations)
        assert tagset.recoded == (min(violations) <= 0.02 * len(own.find_spans(labels, starts)[0]))
        found.add(tagset.recoded and own.name)
        expected = own.to_iobes(labels, starts) if tagset.recoded else labels
        assert set(tagset.states) == set(expected.strings())
        assert Column(gold.labels, tagset.states).strings() == expected.strings()
    assert scheme in found


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_benchmark_runs(tmp_path):
    scale.main(["--quick", "--passes", "2", "--out", str(tmp_path)])
    rows = [line.split("|") for line in (tmp_path / "scale.md").read_text().splitlines()[2:4]]
    small, large = (int(row[3].replace(",", "")) for row in rows)
    assert 2 * small < large < 20 * small  # attributes keep coming, as in real text
