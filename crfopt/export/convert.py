"""Models that CRFsuite, CRF++ or Wapiti trained, as crfopt models."""

from crfopt import export
from crfopt.errors import error_at
from crfopt.export.conversion import converted
from crfopt.model.file import MODEL_FORMAT
from crfopt.model.model import Model
from crfopt.storage import FilePath

_REFUSED = {
    MODEL_FORMAT.magic: "this is a crfopt model already; use it as it is",
    b"\x64\0\0\0": "this is CRF++'s binary model; give the MODEL.txt that `crf_learn -t` writes",
    b"\x1f\x8b": "this is compressed with gzip; unpack it first",
}


def convert(
    path: FilePath,
    *,
    encoding: str | None = None,
    columns: int | None = None,
    scheme: str | None = None,
) -> Model:
    """Read a CRFsuite, CRF++ (text) or Wapiti model, with its weights in float64.

    A CRFsuite model then tags feature dicts, and the others columns by their own template.
    `encoding` is that of the model's strings, if not UTF-8. `columns` counts the input columns of
    the data, where a template leaves the last ones unread. `scheme` names the labels'
    scheme, such as IOB1, where their letters do not show it; only `well_formed` depends on it.
    """
    try:
        with open(path, "rb") as file:
            head = file.read(16)
    except OSError as error:
        message = f"cannot read the model ({error.strerror}); check the path"
        raise error_at(path, None, message) from None
    modules = export.readers()
    if not (reader := next((each for each in modules if each.recognises(head)), None)):
        known = (message for magic, message in _REFUSED.items() if head.startswith(magic))
        unknown = f"this is neither {' nor '.join(each.NAME for each in modules)}"
        raise error_at(path, None, next(known, f"{unknown}; give one of those"))
    return Model(converted(reader.read(path, encoding, columns), path, scheme))
