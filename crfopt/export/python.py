"""A Python package that tags with NumPy alone: the model's arrays, and copies of our own source."""

import ast
import dataclasses
import importlib
import importlib.util
import json
import keyword
import os
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import error_at
from crfopt.export._plain import constant_transitions
from crfopt.export.runtime import tagger
from crfopt.export.runtime.attributes import Weights
from crfopt.features.dictionary import Dictionary, key_mask
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.numbers import TemplateNumbers
from crfopt.features.strings import Strings
from crfopt.model.compression.sparse import keeping, nonzero
from crfopt.model.graph import graph_for
from crfopt.model.parts import Parts
from crfopt.storage import FilePath, cannot_write, scratch_folder
from crfopt.tables.chunks import runs
from crfopt.version import __version__

NAME = "an exported package"
MAGIC = b"(?!)"  # no file is one
DENSE = (TemplateNumbers.kind,)

_ENTRIES = {"__init__.py", "__pycache__", "_crfopt", "_model"}
_OWN_IMPORT = re.compile(r"^( *from )crfopt\b\.?", re.MULTILINE)
_INTERFACE = '''"""A CRF tagger that needs only NumPy. crfopt {version} exported it."""

import os

from ._crfopt.errors import CrfoptError
from ._crfopt.export.runtime.tagger import Tagger

__all__ = ["attributes", "predict", "predict_text"]

_tagger = Tagger(os.path.join(os.path.dirname(__file__), "_model"))


def predict(X):
    """The labels of each sentence. A token is a string, a tuple of columns or a feature dict."""
    return _tagger.predict(X)


def predict_text(texts, *, columns_from=()):
    """For each raw text, its "spans" (or "tokens") with offsets, labels and confidences.

    `columns_from` has an exported package for each input column after the words.
    """
    packages = columns_from if isinstance(columns_from, list | tuple) else [columns_from]
    if not all(hasattr(package, "_tagger") for package in packages):
        raise CrfoptError("columns_from takes imported packages that crfopt exported")
    return _tagger.predict_text(texts, [package._tagger for package in packages])


def attributes(X):
    """Each token's attributes with their values, as the model's CRFsuite export reads them."""
    return _tagger.attributes(X)
'''


def write(parts: Parts, path: FilePath) -> None:
    target = Path(os.path.realpath(path))
    try:
        _check_place(target, path)
        with scratch_folder(target.parent) as draft:
            _fill(draft / "new", parts)
            if target.exists():
                target.rename(draft / "old")
            try:
                (draft / "new").rename(target)
            finally:
                if not target.exists() and (draft / "old").exists():
                    (draft / "old").rename(target)
    except OSError as error:
        raise cannot_write(path, error) from None


def _check_place(target: Path, path: FilePath) -> None:
    if not target.name.isidentifier() or keyword.iskeyword(target.name):
        message = f"Python could not import a package named {target.name!r}"
        raise error_at(path, None, f"{message}; use letters, digits and _, as in my_tagger")
    if target.exists() and not target.is_file():
        entries = set(os.listdir(target))
        if entries and not {"_crfopt", "_model"} <= entries <= _ENTRIES:
            message = "this folder holds more than an exported package, so it is never replaced"
            raise error_at(path, None, f"{message}; remove it or name another")


def _fill(package: Path, parts: Parts) -> None:
    header, arrays = _contents(parts)
    texts = {
        "__init__.py": _INTERFACE.format(version=__version__),
        "_model/header.json": json.dumps({**header, "arrays": list(arrays)}, indent=1),
    }
    for name, source in _sources().items():
        *folders, module = f"_{name}".split(".")
        for depth in range(1, len(folders) + 1):
            texts["/".join([*folders[:depth], "__init__.py"])] = ""
        relative = _OWN_IMPORT.sub(r"\1" + "." * len(folders), source)
        texts["/".join([*folders, f"{module}.py"])] = relative
    for name, text in texts.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text, "utf-8")
    for name, array in arrays.items():
        np.save(package / "_model" / f"{name}.npy", array)


def _contents(parts: Parts) -> tuple[dict[str, Any], dict[str, Array]]:
    """What `runtime.tagger.Tagger` reads."""
    parts = keeping(parts, *nonzero(parts))
    extractor, layout, graph = parts.extractor, parts.layout, graph_for(parts.tagset, False)
    base = int(Strings.of(["a"]).keys()[0, 1])  # to the power of one byte
    header: dict[str, Any] = {
        "hash": {"base": base, "mask": key_mask(extractor.states.hash_bits)},
        "states": layout.labels,
        "labels": graph.labels_on(np.arange(len(graph.states))),
        "scheme": dataclasses.asdict(graph.scheme),
        "transitions": constant_transitions(extractor) if layout.shared else None,
    }
    arrays = {
        "node_states": graph.states,
        "allowed": np.vstack([graph.rules.transitions, graph.rules.start, graph.rules.end]),
    }
    for kind, attributes, first, height in [
        ("state", extractor.states, 0, 1),
        ("transition", extractor.transitions, layout.state_rows, layout.labels),
    ]:
        table = _weights(parts, attributes, first, height)._asdict()
        arrays |= {f"{kind}_{field}": array for field, array in table.items()}
    if isinstance(extractor, DictExtractor):
        return {**header, "cuts_at_nul": extractor.cuts_at_nul}, arrays
    if dense := extractor.dense:
        header["numbers"] = dense.sources[0].record()
        arrays["number_means"] = dense.mean
        arrays["number_weights"] = parts.dense_parameters * np.append(dense.scale, 1)[:, None]
    about_words, of_words = extractor.template.lookups.contents()
    header |= {"template": extractor.template.text, "inputs": extractor.inputs}
    header["left_out"] = extractor.left_out or ()
    assert parts.tokenizer is not None
    header |= {"tokenizer": parts.tokenizer.name, "vocabulary": parts.tokenizer.counts}
    return {**header, **about_words}, {**arrays, **of_words}


def _weights(parts: Parts, attributes: Dictionary, first: int, height: int) -> Weights:
    """Of the attributes that have `height` rows each, from row `first` on."""
    layout, keys = parts.layout, attributes.keys()
    order, width = np.argsort(keys), height * layout.labels
    bounds = layout.pair_starts[first + height * np.arange(len(keys) + 1)]
    counts = np.diff(bounds)[order]
    starts = starts_of(counts)
    pairs = runs(bounds[order], counts)
    columns = (layout.pair_cells()[pairs] - first * layout.labels) % width
    return Weights(
        np.append(keys[order], np.uint64(1 << 63)),
        starts.astype(np.uint32 if starts[-1] < 1 << 32 else np.int64),
        columns.astype(np.min_scalar_type(width - 1)),
        parts.weights[pairs],
    )


def _sources() -> dict[str, str]:
    """Of the runtime's tagger, and of all the modules of ours that it imports."""
    sources, waiting = {}, [tagger.__name__]
    while waiting:
        if (name := waiting.pop()) not in sources:
            file = name.removeprefix("crfopt.").replace(".", "/") + ".py"
            sources[name] = importlib.util.decode_source(pkgutil.get_data("crfopt", file) or b"")
            waiting += _imports(sources[name])
    return sources


def _imports(source: str) -> Iterator[str]:
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and (module := node.module or "").startswith("crfopt"):
            is_package = hasattr(importlib.import_module(module), "__path__")
            yield from (f"{module}.{each.name}" for each in node.names) if is_package else [module]
