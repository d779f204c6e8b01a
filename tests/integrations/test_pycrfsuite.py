"""Our python-crfsuite interface beside the real one."""

import collections
import importlib.util
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pycrfsuite as peer
import pytest
from sklearn_crfsuite.metrics import flat_accuracy_score

from crfopt import CrfoptError
from crfopt.integrations import pycrfsuite as ours
from tests.support.tasks import toy_dicts

X, y = toy_dicts(60, noise=0.3)
X_TEST, Y_TEST = toy_dicts(30, seed=1, noise=0.3)


def refuses(kind, function, *arguments):
    with pytest.raises(kind):
        function(*arguments)


def filled(trainer):
    for index, (sentence, labels) in enumerate(zip(X, y, strict=True)):
        trainer.append(sentence, labels, index % 3)
    return trainer


def opened(library, path):
    tagger = library.Tagger()
    tagger.open(str(path))
    return tagger


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("peer") / "model"
    filled(peer.Trainer(verbose=False)).train(str(path))
    return path


@pytest.mark.parametrize("name", ["Trainer", "BaseTrainer", "Tagger", "ItemSequence"])
def test_every_method_is_there(name):
    missing = set(dir(getattr(peer, name))) - set(dir(getattr(ours, name)))
    assert {each for each in missing if not each.startswith("_")} <= {"verbose"}


def test_a_tagger_answers_as_the_real_one(path):
    mine, theirs = opened(ours, path), opened(peer, path)
    assert mine.labels() == theirs.labels() and mine.tag() == []
    long = [token for sentence in X * 4 for token in sentence]
    extreme = [dict.fromkeys(theirs.info().attributes, 500.0)] * 3
    assert mine.tag(extreme) == theirs.tag(extreme) and mine.probability(mine.tag()) <= 1
    for sentence in [*X_TEST, long, [{}], [{"unknown": 1}] * 2, X[0]]:
        labels = theirs.tag(sentence)
        assert mine.tag(sentence) == labels == mine.tag()
        for labelling in (labels, labels[::-1]):
            assert mine.probability(labelling) == pytest.approx(
                theirs.probability(labelling), rel=1e-4
            )
        cells = [(label, at) for label in mine.labels() for at in range(len(sentence))]
        found, wanted = ([each.marginal(*cell) for cell in cells] for each in (mine, theirs))
        assert found == pytest.approx(wanted, rel=1e-5)
        assert mine.tag(ours.ItemSequence(sentence)) == mine.tag(iter(sentence)) == labels


def test_set_takes_a_copy_and_a_refused_sequence_leaves_none(path):
    tagger, sentence = opened(ours, path), [dict(token) for token in X[0]]
    wanted = tagger.tag(sentence)
    tagger.set(sentence)
    sentence[0].clear()
    sentence.clear()
    assert tagger.tag() == wanted
    with pytest.raises(CrfoptError, match="token 1"):
        tagger.set([{}, {"k": None}])
    assert tagger.tag() == []


def test_threads_share_a_tagger_and_so_does_a_pickle(path):
    tagger = opened(ours, path)

    def answer(sentence):
        return tagger.tag(sentence), tagger.marginal("O", len(sentence) - 1)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, X * 20)) == list(map(answer, X)) * 20
    assert pickle.loads(pickle.dumps(tagger)).tag(X[0]) == tagger.tag(X[0])


def test_info_and_dump(path, tmp_path):
    mine, theirs = opened(ours, path), opened(peer, path)
    for name in ("header", "labels", "attributes"):
        assert getattr(mine.info(), name) == getattr(theirs.info(), name)
    assert mine.info().transitions == pytest.approx(theirs.info().transitions, abs=1e-6)
    assert mine.info().state_features == pytest.approx(theirs.info().state_features, abs=1e-6)
    mine.dump(tmp_path / "ours")
    theirs.dump(str(tmp_path / "theirs"))
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()


@pytest.mark.parametrize("library", [ours, peer])
def test_misuse_raises_the_same_classes(library, path, tmp_path):
    tagger = library.Tagger()
    with tagger.open_inmemory(content := path.read_bytes()):
        tagger.set(X[0][:1])
        refuses(RuntimeError, tagger.marginal, "no such label", 0)
        refuses(ValueError, tagger.marginal, "O", 1)
        refuses(ValueError, tagger.probability, [])
    refuses(ValueError, tagger.tag, X[0])
    refuses(ValueError, tagger.labels)
    refuses(RuntimeError, tagger.info)
    refuses(FileNotFoundError, tagger.open, str(tmp_path / "absent"))
    refuses(ValueError, tagger.open_inmemory, content[:20])
    refuses(ValueError, library.Trainer, "newton")
    refuses(ValueError, library.Trainer, "ap", {"c1": 1})
    refuses(ValueError, library.Trainer().append, [{}], [])


@pytest.mark.parametrize("algorithm", ["lbfgs", "l2sgd", "ap", "passive-aggressive", "AROW"])
def test_each_algorithm_has_the_same_parameters_and_writes_crfsuites_file(algorithm, tmp_path):
    params = {"max_iterations": "7", "feature.possible_transitions": True}
    mine, theirs = (each.Trainer(algorithm, params, verbose=False) for each in (ours, peer))
    assert repr(mine.get_params()) == repr(theirs.get_params())
    assert all(map(mine.help, mine.params()))
    filled(mine).train(path := tmp_path / "model")
    assert len(mine.logparser.iterations) == 7
    assert list(map(opened(peer, path).tag, X)) == list(map(opened(ours, path).tag, X))


@pytest.mark.parametrize("holdout", [-1, 1])
def test_a_trainer_finds_the_same_model(holdout, tmp_path):
    found = []
    for library in (ours, peer):
        trainer = filled(library.Trainer(params={"c1": 0.05, "delta": 1e-9}, verbose=False))
        trainer.append(library.ItemSequence([{"a\0b": "c"}, ["d\0"]]), [b"O", "O"])
        trainer.train(str(path := tmp_path / library.__name__), holdout)
        found.append((trainer.logparser.last_iteration, opened(peer, path).info()))
    (mine, my_model), (theirs, their_model) = found
    assert mine["loss"] == pytest.approx(theirs["loss"], rel=1e-4)
    assert mine.get("item_accuracy") == theirs.get("item_accuracy")
    assert ("a", "O") in my_model.state_features.keys() & their_model.state_features
    assert my_model.transitions == pytest.approx(their_model.transitions, abs=0.03)


def test_a_trainer_copies_refuses_whole_and_trains_again(tmp_path):
    trainer, token = ours.Trainer(verbose=False), {"a": 1}
    trainer.append([token], "A")
    token["b"] = token.pop("a")
    for xseq, yseq in ([[token, None], "AB"], [[token], [1]], [[token], "AB"]):
        refuses(CrfoptError, trainer.append, xseq, yseq)
    trainer.append([token], "B")
    trainer.train("")
    trainer.append([{"c": 1}], "C")
    trainer.train(path := tmp_path / "model")
    assert set(opened(peer, path).info().state_features) == {("a", "A"), ("b", "B"), ("c", "C")}
    trainer.clear()
    with pytest.raises(CrfoptError, match="no labelled tokens"):
        trainer.train(path)


def test_a_subclass_hears_of_the_events(capsys):
    class Counting(ours.Trainer):
        def on_iteration(self, log, info):
            print("heard", info["num"], log.split()[0])

    filled(Counting(params={"max_iterations": 2})).train("")
    lines = capsys.readouterr().out.splitlines()
    assert lines[1:3] == ["heard 1 iteration", "heard 2 iteration"] and len(lines) == 4


@pytest.mark.parametrize(
    ("package", "texts"),
    [
        ("usaddress", ["123 Main St. Suite 100 Chicago, IL 60601", "PO Box 7", "½"]),
        ("probablepeople", ["Mr George 'Gob' Bluth II", "Sitwell Housing Inc", "Cher"]),
    ],
)
def test_parsers_run_unchanged(package, texts, monkeypatch):
    real = pytest.importorskip(package)
    monkeypatch.setitem(sys.modules, "pycrfsuite", ours)
    switched = importlib.util.module_from_spec(real.__spec__)
    real.__spec__.loader.exec_module(switched)
    assert type(switched.TAGGER) is ours.Tagger
    assert list(map(switched.tag, texts)) == list(map(real.tag, texts))


def test_labels_and_parameters_may_be_bytes(tmp_path):
    raw, answers = [[label.encode() for label in labels] for labels in y], []
    for library in (ours, peer):
        trainer = library.Trainer(params={b"c2": 0.5}, verbose=False)
        for sentence, labels in zip(X, raw, strict=True):
            trainer.append(sentence, labels)
        trainer.train(str(tmp_path / "model"))
        tagger = opened(library, tmp_path / "model")
        tagger.set(X[0])
        answers.append([tagger.probability(raw[0]), tagger.marginal(raw[0][0], 0)])
    assert answers[0] == pytest.approx(answers[1], rel=1e-2)
    with pytest.raises(CrfoptError, match="not valid UTF-8"):
        ours.Trainer().append([["a"]], [b"\xff"])


def test_values_are_whatever_the_real_one_takes_for_a_number():
    values = [Decimal("1.5"), Fraction(1, 4), np.array(2.5), np.array(True), np.array(3, object)]
    items = [{"k": value, "in": {"k": value}} for value in values]
    items += [collections.deque("ab"), {"k": "v"}.values()]
    assert ours.ItemSequence(items).items() == peer.ItemSequence(items).items()
    for value in (Decimal("NaN"), Decimal("sNaN"), Decimal("1e99"), np.array("a"), 1j, None):
        with pytest.raises(CrfoptError, match="token 0: the feature 'k' is"):
            ours.ItemSequence([{"k": value}])


def test_a_period_of_0_turns_the_test_of_delta_off():
    for library in (ours, peer):
        counts = []
        for period in (1, 0):
            params = {"period": period, "delta": 0.9, "max_iterations": 12}
            trainer = filled(library.Trainer(params=params, verbose=False))
            trainer.train("")
            counts.append(len(trainer.logparser.iterations))
        assert counts[0] < 5 and counts[1] == 12


def test_auto_trains_a_model_for_the_real_tagger(path, tmp_path):
    trainer = filled(ours.Trainer("auto", verbose=False))
    assert (trainer.get("c1"), trainer.get("c2")) == (0, peer.Trainer().get("c2"))
    trainer.train(str(tmp_path / "model"))
    auto, lbfgs = (
        flat_accuracy_score(Y_TEST, list(map(opened(peer, each).tag, X_TEST)))
        for each in (tmp_path / "model", path)
    )
    assert auto > lbfgs - 0.02
