"""The names that people give columns, in a header row or as JSON keys."""

import re

PREDICTED = "predicted"  # heads the column that tagging adds
CONLLU = ("ID", "FORM", "LEMMA", "UPOS", "XPOS", "FEATS", "HEAD", "DEPREL", "DEPS", "MISC")

# All in the form that `plain` gives.
TOKEN = ("token", "word", "form", "char", "character", "text")
LABEL = ("label", "gold", "nertag", "ner", "netag", "ne", "entity", "tag", "bio", "iob", "target")
PREDICTION = (PREDICTED, "prediction", "pred", "guess")
SENTENCE = (
    "sentence",
    "sentenceid",
    "sentenceidx",
    "sentenceno",
    "sent",
    "sentid",
    "sentenceindex",
)
DOCUMENT = ("doc", "docid", "document", "documentid")
COUNTER = ("", "unnamed0", "index", "idx", "id", "tokenid", "wordid", *DOCUMENT)
_OTHER = ("po", "postag", "upo", "xpo", "lemma", "chunk", "chunktag", "clas", "biotag", "iobtag")
KNOWN = frozenset(TOKEN + LABEL + PREDICTION + SENTENCE + COUNTER + _OTHER) - {""}
_POS_TAGS = """adj adjective adp adv adverb art article aux conj det determiner n nn nnp nns noun
num prep pron pronoun propn punc punct v verb"""
POS_TAGS = frozenset(_POS_TAGS.split())  # in lower case

_TAG = re.compile(r"[^\w\s]*[A-Z][^a-z0-9]*|[0-9]{1,2}|[BIESMLU][-_].+|[^=]+=.+|<.+>")


def is_tag(cell: str) -> bool:
    """Whether it is spelt as labels are, and as words are not: NN, B-per, 3, Case=Nom, <date>."""
    return _TAG.fullmatch(cell) is not None


def plain(name: str) -> str:
    """A name without its case, punctuation or final s: `NER_tags` and `ner tag` are the same."""
    return re.sub(r"[\W_]", "", name.lower()).removesuffix("s")
