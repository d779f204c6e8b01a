"""Every format gives the same spans, however its file is saved; and what is not read is named."""

import codecs
import gzip

import pytest

from crfopt.errors import CrfoptError
from tests.support import writers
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
