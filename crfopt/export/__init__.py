"""Other tools' model files. A format's module reads them, writes them or both:

NAME                                    as it stands in a message
recognises(head) -> bool                from a file's first bytes
read(path, encoding, columns) -> Parts
write(parts, path)                      exactly, or not at all
MAGIC                                   a pattern for the start of a file that `write` made
DENSE                                   the kinds of dense features that it can hold, if any
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from crfopt.errors import CrfoptError

if TYPE_CHECKING:
    from crfopt.model.parts import Parts
    from crfopt.storage import FilePath

FORMATS = {  # whether it is read, written or both
    "crfsuite": "rw",
    "crfpp": "r",
    "wapiti": "rw",
    "python": "w",
}
WRITTEN = [name for name, ways in FORMATS.items() if "w" in ways]


def readers() -> list[ModuleType]:
    return [_module_of(name) for name, ways in FORMATS.items() if "r" in ways]


def writer_for(name: str) -> ModuleType:
    if name not in WRITTEN:
        raise CrfoptError(f"cannot export to {name!r}; choose from {', '.join(WRITTEN)}")
    return _module_of(name)


def write(parts: "Parts", path: "FilePath", name: str) -> None:
    writer = writer_for(name)
    for source in parts.extractor.dense.sources if parts.extractor.dense else ():
        if source.kind not in getattr(writer, "DENSE", ()):
            raise CrfoptError(f"{writer.NAME} cannot hold {source.described}; {source.without}")
    writer.write(parts, path)


def _module_of(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")
