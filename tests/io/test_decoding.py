import codecs
import gzip
import io
import sys

import pytest

from crfopt.errors import CrfoptError
from crfopt.io import decoding
from crfopt.io.decoding import read_chunks, read_text

TEXT = "Zoë B-PER\n東京\u2028 O\n\n😀 O\n"
SAVED = {
    "utf-8": TEXT.encode(),
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "utf-16-le": codecs.BOM_UTF16_LE + TEXT.encode("utf-16-le"),
    "utf-16-be": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-32-le": codecs.BOM_UTF32_LE + TEXT.encode("utf-32-le"),
    "utf-32-be": codecs.BOM_UTF32_BE + TEXT.encode("utf-32-be"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "cr cr lf": TEXT.replace("\n", "\r\r\n").encode(),
    "no final newline": TEXT[:-1].encode(),
    "ctrl-z": TEXT.encode() + b"\x1a",
    "joined files": TEXT.replace("\n\n", "\n\n\ufeff").encode("utf-8-sig"),
    "gzip": gzip.compress(TEXT.encode()),
    "gzip of utf-16": gzip.compress(TEXT.encode("utf-16")),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_reads_alike_from_a_file_or_a_pipe(form, path, monkeypatch):
    path.write_bytes(SAVED[form])
    assert read_text(path) == TEXT
    for size in (1, 2, 3, 7):
        chunks = list(read_chunks(path, size=size))
        assert b"".join(chunks).decode() == TEXT
        assert all(chunk.endswith(b"\n") for chunk in chunks)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAVED[form])))
    assert read_text("-") == TEXT


@pytest.mark.parametrize("size", [1, 5, 1 << 20])
@pytest.mark.parametrize(("encoding", "word"), [("cp1252", "café"), ("euc-jp", "東京")])
def test_a_legacy_encoding_is_never_guessed(encoding, word, size, path):
    content = "a O\n" * 9 + f"{word} O\nb O\n"
    path.write_bytes(content.replace("\n", "\r\n").encode(encoding))
    with pytest.raises(CrfoptError, match=r"file:10: byte 0x.. is not valid utf-8.*--encoding"):
        list(read_chunks(path, size=size))
    assert b"".join(read_chunks(path, encoding, size)).decode() == content


def test_utf16_without_a_mark_needs_its_name(path):
    path.write_bytes("a O\n".encode("utf-16-le"))
    with pytest.raises(CrfoptError, match=r"file:1: .*--encoding utf-16-le"):
        read_text(path)
    assert read_text(path, "utf-16-le") == "a O\n"


def test_a_mark_outranks_the_option(path):
    path.write_bytes(TEXT.encode("utf-16"))
    assert read_text(path, "cp1252") == TEXT


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (gzip.compress(b"a O\n" * 99, mtime=0)[:-9], None, "gzip data is damaged"),
        (b"PK\x03\x04rest", None, "zip archive is damaged"),
        (b"a O\n\xe6\x9d", None, "file:2: byte 0xe6"),
        (b"a O\n", "klingon", "unknown encoding 'klingon'"),
        (b"a O\n", "base64", "unknown encoding 'base64'"),
    ],
)
def test_what_is_not_text_is_refused(content, encoding, message, path):
    path.write_bytes(content)
    with pytest.raises(CrfoptError, match=message):
        read_text(path, encoding)


def test_a_missing_file_and_a_folder_are_named(path):
    with pytest.raises(CrfoptError, match="file: cannot read it: No such file"):
        read_text(path)
    with pytest.raises(CrfoptError, match="cannot read it"):
        read_text(path.parent)


def test_an_endless_line_is_refused_without_reading_on(monkeypatch):
    stream = io.BytesIO(b"a O\n" + b"x" * (2 * decoding.MAX_LINE_BYTES))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream))
    with pytest.raises(CrfoptError, match=r"<stdin>:2: .* limit of 16 MiB"):
        read_text("-")
    assert stream.tell() < 1.2 * decoding.MAX_LINE_BYTES
