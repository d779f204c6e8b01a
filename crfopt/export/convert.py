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

    Args:
        path: The other tool's model file.
        encoding: That of the model's strings, if it is not UTF-8.
        columns: The data's number of input columns, if the template leaves the last ones unread.
        scheme: The label scheme, such as IOB1, runs or classes, if the labels do not show it.

    Returns:
        A `Model`. One from CRFsuite tags feature dicts; the others tag columns by their template.

    Raises:
        CrfoptError: The file is damaged, or is none of those kinds.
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
