"""Finding an encoder's files: in a folder, in Hugging Face's cache, or else on its hub.

transformers is then given only a folder. Given a name, it would ask the hub at every start, and
have it convert the weights that are not safetensors.
"""

import logging
import os
from pathlib import Path

import huggingface_hub
from huggingface_hub import errors, utils

from crfopt.errors import error_at

logger = logging.getLogger("crfopt.features")

SUGGESTION = "such as FacebookAI/roberta-base"

_WEIGHTS = ("model.safetensors", "model.safetensors.index.json")
_VOCABULARIES = ("tokenizer.json", "vocab.txt", "vocab.json", "*.model")
_WANTED = ["config.json", "model*.safetensors*", "tokenizer*.json", "*tokens*.json", "merges.txt"]
_UNKNOWN = f"there is no such folder, and the hub offers no such encoder; name one {SUGGESTION}"


def folder_of(name: str) -> Path:
    """One with the encoder's configuration and its weights as safetensors."""
    folder = Path(name) if os.path.isdir(name) else _cached(name) or _downloaded(name)
    if not (folder / "config.json").is_file():
        message = "it has no config.json; name a folder that transformers' save_pretrained wrote"
        raise error_at(name, None, message)
    if not _has(folder, _WEIGHTS):
        message = "it has no model.safetensors, and weights in other formats can run code when read"
        raise error_at(name, None, f"{message}; if you trust them, save them anew as safetensors")
    return folder


def _has(folder: Path, patterns: tuple[str, ...]) -> bool:
    return any(any(folder.glob(pattern)) for pattern in patterns)


def _cached(name: str) -> Path | None:
    try:
        utils.validate_repo_id(name)
    except errors.HFValidationError:
        raise error_at(name, None, "there is no such folder; give --encoder FOLDER") from None
    if not isinstance(config := huggingface_hub.try_to_load_from_cache(name, "config.json"), str):
        return None
    folder = Path(config).parent
    return folder if _has(folder, _WEIGHTS) and _has(folder, _VOCABULARIES) else None


def _downloaded(name: str) -> Path:
    logger.info("fetching %s from the Hugging Face hub, once", name)
    hides_bars = logging.getLogger("crfopt").level >= logging.WARNING  # as --quiet has it
    if hides_bars := hides_bars and not utils.are_progress_bars_disabled():
        utils.disable_progress_bars()
    try:
        patterns = [*_WANTED, *_VOCABULARIES]
        return Path(
            huggingface_hub.snapshot_download(name, allow_patterns=patterns, ignore_patterns="*/*")
        )
    except Exception as error:  # also those of whichever HTTP library it uses
        cause = error.__cause__ or error
        status = getattr(getattr(cause, "response", None), "status_code", None)
        if isinstance(cause, errors.GatedRepoError):
            message = "the hub gives it only to those who accept its terms; do so, and set HF_TOKEN"
        elif status in (401, 403, 404):
            message = _UNKNOWN
        else:
            message = (
                "there is no such folder or cached encoder, and it cannot be fetched "
                f"({type(cause).__name__}); connect to the network, or give --encoder FOLDER"
            )
        raise error_at(name, None, message) from None
    finally:
        if hides_bars:
            utils.enable_progress_bars()
