"""Wapiti's patterns and models, against a naive Wapiti and, if it is installed, the real one."""

import numpy as np
import pytest
from scipy.special import softmax

import crfopt
from crfopt import CRF, CrfoptError
from crfopt.features.templates import wapiti as language
from crfopt.features.templates.template import Template
from crfopt.model.file import contents_of, parts_from
from crfopt.model.model import engine_of
from tests.export.test_convert import SAMPLE
from tests.support.models import PLAIN, put, random_model, recoded
from tests.support.wapiti import NaiveModel, as_bytes, first_match

PATTERNS = r"""
# Every kind of line and of macro
*
U:word=%x[ 0,0]  # a comment
u:near=%X[-1,0]/%x[+1,1]
u:far=%X[-6,1]/%x[5,1]
u:ends=%x[@1,1]/%X[@-1,1]/%x[@3,1]/%x[@-3,1]/%x[@0,1]
u:bytes=%m[0,0,"^."]%M[0,0,".?.$"]
u:tests=%t[-1,0,"\d"]%T[0,0,"^\u\l*$"]%t[1,0,"\p\"?"]
*:tag=%x[0,1]
B:case=%t[0,0,"^\u"]
"""
OWN = "U:%x[0,0]\nU:%x[0,0]\nU2 _B-1 %x[-1,0]/%x[-4,1]\nU3:%x[-1,1]\nU4:%x[+1,1]\nB\nB1:%x[2,1]"
FAR = "# As in GROBID\nU00:%x[5,0] \nU00:%x[-5,1]\n#U01\nU0A:%x[-6,0]/%x[9,1]\nU0B:%x[-9,0]\n\nB\n"
WORDS = ["Éa", "é", "ÃbÉ", "犬", "X9", "Ab", '."', "a_B-1", "ß©"]

MODEL = b"""#mdl#2#4
#rdr#2/0/0
9:u:%x[0,0],
1:*,
#qrk#2
1:A,
1:B,
#qrk#2
4:u:\xc3\xa9,
1:*,
1=0x1.8p+0
2=-0.25
5=0x1p+1
7=1.5e0
"""


def sentences(lengths, seed=0):
    rng = np.random.default_rng(seed)
    return [
        [(str(rng.choice(WORDS)), str(rng.choice(["N", "v"]))) for _ in range(n)] for n in lengths
    ]


TRAINING = sentences([1, 2, 3, 4, 7, 12] * 10)


def real_labels(path, X):
    model = pytest.importorskip("wapiti").Model(model=str(path))
    texts = ("\n".join(map(" ".join, sentence)) for sentence in X)
    return [model.label_sequence(text).decode().splitlines() for text in texts]


def assert_same_distribution(model, path):
    naive = NaiveModel(path)
    for sentence in sentences([1, 2, 3, 4] * 4, seed=1):
        scores = naive.scores(sentence)
        ours = model.probability([sentence] * len(scores), list(scores))
        assert ours == pytest.approx(softmax(list(scores.values())), abs=1e-9)


def test_regular_expressions_mean_what_they_do_in_wapiti():
    rng = np.random.default_rng(0)
    atoms = [*"ab.$^+[(|é", *(f"\\{letter}" for letter in "adlpsuwADLPSUWb.*\\")]
    for _ in range(2000):
        pieces = [
            rng.choice(atoms) + rng.choice(["", "", "*", "?"]) for _ in range(rng.integers(4))
        ]
        regex = "".join(pieces)
        if regex.startswith(("^*", "^?")):
            continue
        text = "".join(rng.choice(list("abA1_ .$^+*\\[é\n"), rng.integers(6)))
        found = language.compile_regex(regex).pattern.search(text.encode())
        expected = first_match(as_bytes(regex), as_bytes(text))
        assert (found and found[0].decode("latin-1")) == expected


def test_matches_are_those_of_the_real_wapiti(tmp_path):
    """It miscounts the bytes of a match in which a ? had to give one back."""
    rng, atoms = np.random.default_rng(0), [*"ab.", r"\d", r"\l"]
    regexes = [r"\d?\d", ".?.$", "a?ab", "^.?.?.?", ".?.?.?$"] + [
        rng.choice(["", "^"])
        + "".join(rng.choice(atoms) + rng.choice(["", "*", "?", "?"]) for _ in range(length))
        + rng.choice(["", "", "$"])
        for length in rng.integers(1, 6, 600)
    ]
    words = sorted({"".join(rng.choice(list("ab1"), length)) for length in rng.integers(1, 7, 80)})
    patterns = [f'u{at}:%x[0,0]:%m[0,0,"{regex}"]' for at, regex in enumerate(regexes)]
    theirs = pytest.importorskip("wapiti").Model("\n".join(patterns), maxiter=1, nthread=1)
    theirs.add_training_sequence("\n".join(f"{word} {word[0]}" for word in words))
    theirs.train()
    theirs.save(str(tmp_path / "theirs"))
    assert set(NaiveModel(tmp_path / "theirs").firsts) == {
        f"u{at}:{word}:{match}"
        for at, regex in enumerate(map(language.compile_regex, regexes))
        for word, match in zip(words, language.MACROS["m"].apply(words, regex), strict=True)
    }


def test_an_overrun_that_would_cut_an_observation_short_is_announced(tmp_path, recwarn):
    random_model(r'u:%m[0,0,"\u?\l"]%m[0,0,".?.?$"]%m[0,0,".?.$"]', TRAINING, PLAIN).export(
        tmp_path / "out", "wapiti"
    )
    assert not recwarn
    with pytest.warns(UserWarning, match="drops what follows %m"):
        random_model('u:%m[0,0,".?.$"]/', TRAINING, PLAIN).export(tmp_path / "out", "wapiti")
    with pytest.warns(UserWarning, match="drops what follows %m"):
        crfopt.convert(tmp_path / "out")


def test_a_model_that_was_trained_on_the_bare_matches_keeps_them():
    def match_of(parts):
        template = parts.extractor.template
        return template.show(template.states[0].cells[0].view, ["5a"])

    model = random_model(r'u:%m[0,0,"\d?\d"]', TRAINING, PLAIN)
    meta, arrays = contents_of(engine_of(model).parts)
    assert match_of(parts_from(meta, arrays, "format 3")) == ["5a"]
    old = parts_from(meta | {"scheme": None}, arrays, "format 2")
    assert match_of(old) == match_of(parts_from(*contents_of(old), "saved again")) == ["5"]


@pytest.mark.parametrize(
    ("template", "tagset"),
    [
        (PATTERNS, PLAIN),
        (OWN, PLAIN),
        (FAR, PLAIN),
        (OWN, recoded("BILOU", ("B-A", "E-A", "O", "S-A"))),
    ],
    ids=["patterns", "own language", "far rows", "recoded"],
)
class TestExport:
    @pytest.fixture
    def exported(self, tmp_path, template, tagset):
        model = random_model(template, TRAINING, tagset, share=0.7)
        model.export(tmp_path / "out", "wapiti")
        return model, tmp_path / "out"

    def test_it_scores_as_the_model_does_and_converts_back(self, exported):
        model, path = exported
        assert_same_distribution(model, path)
        assert_same_distribution(crfopt.convert(path), path)

    def test_the_real_wapiti_gives_the_models_labels(self, exported):
        model, path = exported
        X = TRAINING + sentences([1, 5, 20] * 10, seed=1)
        assert real_labels(path, X) == model.predict(X)


def test_a_model_that_the_real_wapiti_trained(tmp_path):
    theirs = pytest.importorskip("wapiti").Model(PATTERNS, maxiter=10, nthread=1, rho1=0.1)
    X, y = crfopt.read_conll(SAMPLE / "train.txt")
    X, y = X + TRAINING, y + [[y[0][len(word) % 3] for word, _ in each] for each in TRAINING]
    for sentence, labels in zip(X, y, strict=True):
        rows = (" ".join([*token, label]) for token, label in zip(sentence, labels, strict=True))
        theirs.add_training_sequence("\n".join(rows))
    theirs.train()
    theirs.save(str(tmp_path / "theirs"))
    model = crfopt.convert(tmp_path / "theirs")
    ours = CRF(template=PATTERNS, optimizer="lbfgs", passes=3).fit(X, y).model_
    X = crfopt.read_conll(SAMPLE / "test.txt")[0] + sentences([1, 5, 20] * 10, seed=1)
    assert model.predict(X) == real_labels(tmp_path / "theirs", X)
    assert {each["attribute"] for each in ours.inspect(10**6)["features"]} >= {
        each["attribute"] for each in model.inspect(10**6)["features"]
    }


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (MODEL, {}),
        (MODEL.replace(b"\n", b"\r\n"), {}),
        (MODEL.replace(b"#mdl#2#", b"#mdl#").replace(b"/0/0", b"/0"), {}),
        (MODEL.replace(b"4:u:\xc3\xa9", b"3:u:\xe9"), {"encoding": "latin-1"}),
    ],
    ids=["plain", "Windows", "old header", "Latin-1"],
)
def test_weights_land_in_their_places(tmp_path, content, options):
    model = crfopt.convert(put(tmp_path / "theirs", content), **options)
    expected = softmax([-0.25 - 0.25, -0.25 + 2, 1.5 - 0.25, 1.5 + 1.5])
    assert model.probability(
        [["é", "?"]] * 4, [*map(list, ["AA", "AB", "BA", "BB"])]
    ) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        (b"#2#4", b"#1#4", {}, "a MEMM"),
        (b"#2/0/0", b"#0/0/0", {}, "ready-made features"),
        (b"7=", b"8=", {}, "theirs:14: .* belongs to no observation"),
        (b"7=", b"5=", {}, "come twice"),
        (b"1.5e0\n", b"1.", {}, "do not all follow"),
        (b"1:B", b"1:A", {}, "theirs:7: .* comes twice"),
        (b"%x", b"%y", {}, "theirs:3: cannot read the macro"),
        (b"9:u:", b"9:u#", {}, "theirs:3: .* could not stand in a file"),
        (b"\xc3\xa9", b"\xe9e", {}, "--encoding"),
        (b"%x", b"%X", {"encoding": "latin-1"}, "work on the bytes of latin-1"),
        (b"[0,0]", b"[0,2]", {"columns": 2}, "reads 3 input"),
    ],
)
def test_what_cannot_be_converted_is_refused(tmp_path, old, new, options, message):
    with pytest.raises(CrfoptError, match=message):
        crfopt.convert(put(tmp_path / "theirs", MODEL.replace(old, new)), **options)


@pytest.mark.parametrize(
    ("options", "tokens", "message"),
    [
        ({}, ["aa", "bb"], "no macro that means %fold; train it with --template basic"),
        ({}, [{"a": 1}, {"b": 1}], "feature dicts"),
        ({"template": "U:%x[10,0]"}, ["a", "b"], "over 9 tokens away"),
        ({"template": "U:%x[-1,0]"}, ["_x-1", "b"], "padding cannot be told from tokens"),
        ({"template": "u:%x[0,0]", "hash_bits": 8}, ["a", "b"], "--hash-bits"),
        ({"template": "u%x[-1,0]\nu%x[1,0]\nb", "iobes": True}, ["a", "b"], "--no-iobes"),
    ],
)
def test_what_wapiti_cannot_run_is_refused(tmp_path, options, tokens, message):
    model = CRF(**options).fit([tokens] * 2, [["B-X", "I-X"], ["B-X", "O"]]).model_
    with pytest.raises(CrfoptError, match=f"Wapiti cannot run this model: .*{message}"):
        model.export(tmp_path / "out", "wapiti")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u:%x[0,0]\nU:%lower[0,0]", r"template:2: cannot read .* \(line 1 makes this .* Wapiti"),
        ('U:%t[0,0,"a**"]', "nothing to repeat"),
        ('u:%t[0,0,"#"]', "cannot read the macro"),
        ("u:%m[0,0]", "wrong arguments"),
        ("u:%x[010,0]", "cannot read the macro"),  # 8 to Wapiti
        ("u\nc", "starts with 'c'"),
    ],
)
def test_faulty_patterns(text, message):
    with pytest.raises(CrfoptError, match=message):
        Template.parse(text)


def test_a_template_that_is_valid_in_our_language_stays_in_it():
    assert not Template.parse('U#:%test[0,0,"%t[a]"]').is_wapiti


def test_an_attribute_that_no_rule_gives_is_not_exported(tmp_path):
    meta, arrays = contents_of(engine_of(random_model("U%x[0,0]", [["a"]], PLAIN)).parts)
    arrays["state_text"] = np.frombuffer(bytearray(b"Ba"), np.uint8)
    with pytest.raises(CrfoptError, match="belongs to no rule"):
        crfopt.Model(parts_from(meta, arrays, "damaged")).export(tmp_path / "out", "wapiti")
