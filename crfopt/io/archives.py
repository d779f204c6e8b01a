"""The files in a folder or a zip archive. Nothing is ever unpacked to the disk."""

import os
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, TypeAlias

from crfopt.errors import error_at
from crfopt.memory import require_memory

Source: TypeAlias = str | os.PathLike[str]  # "-" is standard input

ZIP_MAGIC = b"PK\x03\x04"
EXPANSION = 40  # bytes of memory for each byte of a file that is read whole

_BOUNDED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # Python unpacks the others without a limit
_DAMAGE = (zipfile.BadZipFile, NotImplementedError, OSError, ValueError)


@dataclass(frozen=True)
class ZipMember:
    archive: zipfile.ZipFile
    info: zipfile.ZipInfo

    def __fspath__(self) -> str:
        return f"{self.archive.filename}/{self.info.filename}"

    def open(self) -> IO[bytes]:
        source = os.fspath(self)
        if self.info.compress_type not in _BOUNDED:
            raise error_at(source, None, "it is not compressed with deflate; unpack it first")
        try:
            return self.archive.open(self.info)
        except (RuntimeError, *_DAMAGE) as error:
            raise error_at(
                source, None, f"cannot unpack it ({error!s:.200}); unpack it first"
            ) from None


@dataclass(frozen=True)
class FileGroup:
    """Files that are named one by one, but read together, as a folder's are."""

    members: tuple[Source, ...]

    def __fspath__(self) -> str:
        return f"{os.fspath(self.members[0])} and {len(self.members) - 1:,} more"


def members_of(path: Source) -> Sequence[Source] | None:
    """The visible files of a folder, its subfolders too, or of a zip archive. Otherwise None."""
    if isinstance(path, FileGroup):
        return path.members
    if os.path.isdir(path):
        folder = Path(path)
        found = (each for each in folder.rglob("*") if _is_visible(each.relative_to(folder)))
        return sorted(each for each in found if each.is_file())
    return _zipped(os.fspath(path)) if starts_with(path, ZIP_MAGIC) else None


def starts_with(path: Source, magic: bytes) -> bool:
    """False for a pipe, which could not be read again."""
    if os.fspath(path) == "-" or not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return file.read(len(magic)) == magic
    except OSError:
        return False


def with_suffix(members: Sequence[Source], *suffixes: str) -> list[Source]:
    return [each for each in members if os.fspath(each).lower().endswith(suffixes)]


def listing(members: Sequence[Source]) -> str:
    """The first few names, for a message."""
    names = [PurePath(each).name[:60] for each in members[:4]]
    return ", ".join(names[:3] + ["..."] * (len(names) > 3)) or "no files"


def _zipped(path: str) -> list[ZipMember]:
    try:
        archive = zipfile.ZipFile(path)
    except _DAMAGE as error:
        message = f"the zip archive is damaged or cut short ({error!s:.200}); export it again"
        raise error_at(path, None, message) from None
    if "[Content_Types].xml" in archive.namelist():
        raise error_at(path, None, "this is an Office document, not text; save the sheet as CSV")
    files = (each for each in archive.infolist() if not each.filename.endswith("/"))
    visible = [each for each in files if _is_visible(PurePath(each.filename))]
    size = sum(each.file_size for each in visible)  # no more than this is ever unpacked
    require_memory(EXPANSION * size, f"{path}: reading it", "unpack it, and name the data files")
    return [ZipMember(archive, each) for each in sorted(visible, key=lambda each: each.filename)]


def _is_visible(name: PurePath) -> bool:
    """Hidden files are other programs': macOS puts ._a.ann beside a.ann."""
    return not any(part.startswith((".", "__MACOSX")) for part in name.parts)
