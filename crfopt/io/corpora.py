"""Named corpora: where each is looked for, and how a missing one is fetched."""

import logging
import os
import tempfile
from collections.abc import Iterator
from importlib import resources
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from crfopt.errors import CrfoptError
from crfopt.io import CORPORA as CORPORA
from crfopt.io.reader import read_table
from crfopt.storage import scratch_folder
from crfopt.tables.table import Table

logger = logging.getLogger("crfopt.io")

_TIMEOUT_SECONDS = 30
_NLTK_ARCHIVE = "https://raw.githubusercontent.com/nltk/nltk_data/gh-pages/packages/corpora"
_GENIA = "http://www.nactem.ac.uk/GENIA/current/Shared-tasks/JNLPBA"


class Split(NamedTuple):
    file: str
    url: str  # of a zip or tar archive
    member: str  # the file's name in the archive
    size: tuple[int, int]  # the published counts of sentences and tokens, to check a download


SPLITS = {  # by folder: training, then test
    "conll2000": (
        Split("train.txt", f"{_NLTK_ARCHIVE}/conll2000.zip", "train.txt", (8936, 211727)),
        Split("test.txt", f"{_NLTK_ARCHIVE}/conll2000.zip", "test.txt", (2012, 47377)),
    ),
    "jnlpba": (
        Split(
            "train.iob2",
            f"{_GENIA}/Train/Genia4ERtraining.tar.gz",
            "Genia4ERtask2.iob2",
            (18546, 492551),
        ),
        Split(
            "test.iob2",
            f"{_GENIA}/Evaluation/Genia4ERtest.tar.gz",
            "Genia4EReval2.iob2",
            (3856, 101039),
        ),
    ),
}


def load_corpus(name: str) -> tuple[Table, Table]:
    """The training and test splits of one of CORPORA."""
    if name not in CORPORA:
        raise CrfoptError(f"unknown corpus {name!r}; choose from {', '.join(CORPORA)}")
    if name == "sample":
        return _sample("train.txt"), _sample("test.txt")
    if name == "conll2000-np":
        train, test = load_corpus("conll2000")
        return _base_np(train), _base_np(test)
    for folder in _places(name):
        if _holds(folder, name):
            return _read_splits(folder, name)
        if os.path.isfile(archive := folder.with_suffix(".zip")):  # as NLTK may leave it
            with tempfile.TemporaryDirectory() as scratch:
                for split in SPLITS[name]:
                    _unpack(archive, split.member, Path(scratch, split.file), archive)
                return _read_splits(Path(scratch), name)
    return _read_splits(download(name), name)


def download(name: str, root: Path | None = None) -> Path:
    """Fetch a corpus into `root`/`name`, by default in the cache, unless it is there already."""
    folder = (root or _cache()) / name
    if _holds(folder, name):
        return folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Files take their places only once all are whole and checked.
        with scratch_folder(folder) as scratch:
            for split in SPLITS[name]:
                _download_split(name, split, scratch)
            for split in SPLITS[name]:
                os.replace(scratch / split.file, folder / split.file)
    except OSError as error:
        raise CrfoptError(
            f"cannot store {name} in {folder}: {error.strerror or error}; "
            "set CRFOPT_CACHE to a folder that can be written"
        ) from None
    return folder


def _places(name: str) -> Iterator[Path]:
    if root := os.environ.get("CRFOPT_DATA"):
        yield Path(root, name)
    yield _cache() / name  # an earlier download spares the two seconds of importing NLTK
    import nltk.data

    yield from (Path(root, "corpora", name) for root in nltk.data.path)


def _cache() -> Path:
    import platformdirs

    return Path(os.environ.get("CRFOPT_CACHE") or platformdirs.user_cache_dir("crfopt"))


def _holds(folder: Path, name: str) -> bool:
    return all(os.path.isfile(folder / split.file) for split in SPLITS[name])


def _read_splits(folder: Path, name: str) -> tuple[Table, Table]:
    train, test = SPLITS[name]
    return read_table(folder / train.file), read_table(folder / test.file)


def _sample(name: str) -> Table:
    """By way of a temporary file if the package is a zip."""
    with resources.as_file(resources.files("crfopt") / "data" / "sample" / name) as path:
        return read_table(path)


def _base_np(table: Table) -> Table:
    assert table.labels is not None
    labels = table.labels.map(lambda label: label if label.endswith("-NP") else "O")
    return Table(table.columns, table.starts, labels)


def _download_split(name: str, split: Split, scratch: Path) -> None:
    import http.client
    import urllib.request

    archive = scratch / PurePosixPath(split.url).name
    mirror = os.environ.get("CRFOPT_MIRROR")
    url = f"{mirror.rstrip('/')}/{archive.name}" if mirror else split.url
    if not archive.exists():
        logger.info("downloading %s", url)
        try:
            with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
                content = response.read()
        except (OSError, ValueError, http.client.HTTPException) as error:
            files = " and ".join(f"{name}/{each.file}" for each in SPLITS[name])
            raise CrfoptError(
                f"{name} is not on this machine, and downloading {url} failed "
                f"({getattr(error, 'reason', error)}); set CRFOPT_DATA to a folder that holds "
                f"{files}, or try --corpus sample, which needs no network"
            ) from None
        archive.write_bytes(content)
    _unpack(archive, split.member, scratch / split.file, url)
    table = read_table(scratch / split.file)
    if (table.sentences, table.tokens) != split.size:
        raise CrfoptError(
            f"{url}: {split.member} has {table.sentences:,} sentences and {table.tokens:,} tokens, "
            f"not the published {split.size[0]:,} and {split.size[1]:,}, so it was not kept"
        )


def _unpack(archive: Path, member: str, target: Path, origin: object) -> None:
    """Copy out the one file called `member`; no path from the archive is ever written to."""
    import tarfile
    import zipfile
    import zlib

    content = None
    try:
        if zipfile.is_zipfile(archive):
            with zipfile.ZipFile(archive) as zipped:
                found = (name for name in zipped.namelist() if PurePosixPath(name).name == member)
                content = next(map(zipped.read, found), None)
        else:
            with tarfile.open(archive) as tar:
                entries = (e for e in tar if e.isfile() and PurePosixPath(e.name).name == member)
                file = next(map(tar.extractfile, entries), None)
                content = file.read() if file else None
    except (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error):
        raise CrfoptError(f"{origin}: this is not a whole archive; fetch it again") from None
    if content is None:
        raise CrfoptError(f"{origin}: the archive holds no {member}")
    target.write_bytes(content)
