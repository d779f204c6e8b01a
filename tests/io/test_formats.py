"""Every format gives the same spans, however its file is saved; and what is not read is named."""

import codecs
import gzip
from pathlib import Path

import pytest

import crfopt
from crfopt.errors import CrfoptError
from crfopt.io.decoding import read_text
from tests.support import writers
from tests.support.layouts import predictions
from tests.support.writers import SENTENCES, entities, entities_in, put

ENTITIES = entities_in(SENTENCES)
OF_WORDS = [*writers.LABELLED, *writers.ANNOTATED]
OF_TEXT = [name for name in OF_WORDS if name not in ("doccano-zip", "brat", "docbin")]
SAVED = {
    "CR LF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": lambda text: writers.zipped({"__MACOSX/._a": "", "folder/a.txt": text}),
    "no last line feed": lambda text: text.rstrip("\n").encode(),
}


@pytest.mark.parametrize("format", OF_WORDS)
def test_each_format_is_recognised_and_gives_the_spans(format, tmp_path, recwarn):
    assert entities(writers.write(format, tmp_path)) == ENTITIES
    assert not [each for each in recwarn if "crfopt" in each.category.__module__]


@pytest.mark.parametrize("format", OF_TEXT)
def test_a_format_holds_however_it_is_saved(format, tmp_path):
    text = writers.content_of(format)
    for name, save in SAVED.items():
        assert entities(put(tmp_path / "data", save(text))) == ENTITIES, name
    for encoding in ("cp1252", "utf-8"):
        path = put(tmp_path / "data", text.encode(encoding))
        assert entities(path, encoding="cp1252") == ENTITIES, encoding


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('version: "3.1"\nnlu:\n- intent: a\n  examples: |\n    - [Bo](PER)\n', "Rasa's.*XML"),
        ("## intent:greet\n- hi [Bo](PER)\n", "Rasa's.*XML"),
        ('{\n "rasa_nlu_data": {\n  "common_examples": []}}', "Rasa's JSON.*common_examples"),
        (
            '{"content": "Bo", "annotation": [{"label": ["P"], "points": [{"start": 0}]}]}',
            "Dataturks.*adding 1",
        ),
        (
            '[{"full_text": "Bo", "spans": [{"start_position": 0}], "tokens": [], "tags": []}]',
            "Presidio.*entity_type",
        ),
        ('{"text": "北京", "label": {"city": {"北京": [[0, 1]]}}}', "CLUENER.*adding 1"),
        ('[{"paragraphs": [{"sentences": [{"tokens": [{"orth": "a"}]}]}]}]', "spacy convert"),
        ('{"%TYPES": {}, "%FEATURE_STRUCTURES": []}', "UIMA's JSON.*WebAnno"),
        ('<?xml version="1.1"?><xmi:XMI xmlns:xmi="x"><cas:NULL/></xmi:XMI>', "UIMA XMI.*WebAnno"),
        (writers.zipped({"a.xmi": "", "TypeSystem.xml": ""}), "UIMA XMI.*WebAnno"),
        ("<collection><passage>\n<offset>0</offset><text>a</text></passage>", "BioC.*PubTator"),
        ("Hi <PER>Ann</PER> .\nIt rained\n", "text with tags.*inline XML"),
        ("他 昨天 去 了 北京 。\n我们 喜欢 这个 城市\n今天 的 天气 很 好 ， 不 冷\n", "segmented"),
        ("ฉัน|กิน|ข้าว|\nเขา|ไป|โรงเรียน|ทุก|วัน|\nวัน|นี้|อากาศ|ดี|\n", "segmented.*a character a line"),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_name(content, words, tmp_path):
    with pytest.raises(CrfoptError, match=words) as caught:
        entities(put(tmp_path / "data", content))
    assert "which is not read" in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        "<s> O\nAnn B-PER\n</s> O\n\n",
        "<b> O\nAnn B-PER\n</b> O\n\n<b>x</b> O\n",
        "nlu: O\nAnn B-PER\n",
        "他 代词 主语 O\nAnn 名词 宾语 B-PER\n\n她 代词 主语 O\n去 动词 谓语 O\n",
        "1|t|a O\nAnn B-PER\n",
        '{"full_text": "", "a": {"start_position": 0}, "tokens": ["Ann"], "tags": ["B-PER"]}',
    ],
)
def test_what_only_resembles_another_format_is_still_read(content, tmp_path):
    assert entities(put(tmp_path / "data", content)) == [("PER", "Ann")]


@pytest.mark.parametrize("token", ["", "\ufeff"])
@pytest.mark.parametrize("row", ["{}\t{}", "{} {}", "{}\tNN\t{}", "{},{}"])
def test_an_empty_token_is_read_and_tagged(cli, row, token):
    pairs = [("Ann", "B-PER"), (token, "O"), ("ran", "O"), ("far", "O"), None] * 3
    lines = (row.format(*pair) if pair else "" for pair in pairs)
    path = put(Path("data"), "\n".join(lines))
    with pytest.warns(match="data:2: the token is empty") as warnings:
        X, y = crfopt.read_conll(path)
    assert [word for word, *_ in X[2]] == ["Ann", "", "ran", "far"] and len(warnings) == 1
    assert cli("train", path, "-o", "m").status == 0
    assert predictions(cli("tag", "m", path).out) == y[0] * 3


@pytest.mark.parametrize("row", ["{1}\t{0}", "{1},{0}"])
def test_an_empty_label_is_not_taken_for_an_empty_token(tmp_path, row):
    pairs = [("Ann", "B-PER"), ("ran", "O"), ("far", "O"), ("ran", "")]
    with pytest.raises(CrfoptError, match="data:4: "):
        entities(put(tmp_path / "data", "\n".join(row.format(*pair) for pair in pairs)))


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "gb18030", "shift_jis", "utf-16-le"])
def test_an_encoding_for_another_file_does_not_garble_json(tmp_path, encoding):
    lines = '{"text": "a", "label": []}\n' * 50_000 + '{"text": "Zoë", "label": [[0, 3, "X"]]}\n'
    assert read_text(put(tmp_path / "data", lines), encoding) == lines


def test_a_word_that_is_utf8_by_chance_is_read_as_told(tmp_path):
    content = "学校 O\n".encode("gb18030")
    assert content.decode("utf-8") and read_text(put(tmp_path / "a", content), "gbk") == "学校 O\n"
    assert read_text(put(tmp_path / "a", "学校 O\n" * 4), "gbk") == "学校 O\n" * 4
