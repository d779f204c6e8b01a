"""Loading an encoder through transformers, and running it."""

import contextlib
import hashlib
import threading
import warnings
import weakref
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers

from crfopt.compiler.arrays import Array
from crfopt.errors import error_at
from crfopt.features.encoders.hub import SUGGESTION, folder_of
from crfopt.features.encoders.windows import Window, shortened

_LONGEST_WINDOW = 512  # attention's cost grows with the square of it
_PROBE = ("The", "naïve", "U.S.", "1,024", "don't", "日本語")  # shows how a tokenizer normalises
_networks: weakref.WeakValueDictionary[Any, "Network"] = weakref.WeakValueDictionary()
_latest: list["Network"] = []  # kept for the next model, as a search over options makes many


class Network:
    """An encoder's tokenizer, and its layers up to the one that is read."""

    def __init__(self, name: str, folder: Path, config: Any, device: str) -> None:
        self.layer: int = config.num_hidden_layers
        self._use_tokenizer(name, folder, config)
        model = _model(name, folder, config)
        self.fingerprint = self._fingerprint(model)
        self._lock = threading.Lock()  # one batch keeps every core busy
        try:
            self._device = torch.device(device)
            is_quick = self._device.type == "cpu" and has_bfloat16()
            self._model = model.to(self._device, torch.bfloat16 if is_quick else torch.float32)
            self.width = self.vectors([Window(np.zeros(1, np.int32), np.arange(2), 0)], 1).shape[1]
        except (RuntimeError, AssertionError, ImportError) as error:
            remedy = "choose another encoder" if device == "cpu" else "give --device cpu"
            message = f"cannot run it on the device {device!r} ({_first_line(error)})"
            raise error_at(name, None, f"{message}; {remedy}") from None

    def _use_tokenizer(self, name: str, folder: Path, config: Any) -> None:
        # RoBERTa's pieces hold the space before a word, which a word given alone would lack.
        tokenizer = _pretrained(transformers.AutoTokenizer, name, folder, add_prefix_space=True)
        self._tokenizer: Any = getattr(tokenizer, "backend_tokenizer", None)
        if self._tokenizer is None or len(tokenizer) <= len(tokenizer.all_special_ids):
            message = "it has no tokenizer.json, nor a vocabulary that transformers makes one of"
            raise error_at(name, None, f"{message}; save its tokenizer beside its weights")
        self._tokenizer.no_truncation()
        self._tokenizer.no_padding()
        self._tokenizer.encode_special_tokens = True  # a word [SEP] is just text
        self._unknown, self._padding = tokenizer.unk_token_id or 0, tokenizer.pad_token_id or 0
        framed = self._tokenizer.encode(["a"], is_pretokenized=True)
        own = [at for at, word in enumerate(framed.word_ids) if word is not None]
        self._opening, self._closing = framed.ids[: own[0]], framed.ids[own[-1] + 1 :]
        positions = getattr(config, "max_position_embeddings", 0)
        positions = positions - 2 if positions > 0 else _LONGEST_WINDOW  # RoBERTa's start at 2
        longest = min(_LONGEST_WINDOW, positions, tokenizer.model_max_length)
        self.window: int = longest - len(self._opening) - len(self._closing)

    def pieces(self, word: str) -> list[int]:
        """At least one, and few enough for a window."""
        text = word.encode(errors="replace").decode()  # a lone surrogate is no text to it
        found = self._tokenizer.encode([text], is_pretokenized=True, add_special_tokens=False)
        return shortened(found.ids or [self._unknown], self.window)

    def vectors(self, batch: Sequence[Window], threads: int | None) -> Array:
        """(words, width) float16: for each word in turn, the mean of its pieces' states."""
        rows = [[*self._opening, *window.pieces.tolist(), *self._closing] for window in batch]
        lengths = torch.tensor(list(map(len, rows)))
        mask = torch.arange(longest := int(lengths.max())) < lengths[:, None]
        ids = torch.tensor([row + [self._padding] * (longest - len(row)) for row in rows])
        firsts = len(self._opening) + longest * np.arange(len(batch))
        pairs = zip(firsts, batch, strict=True)
        places = np.concatenate([at + np.arange(*window.bounds[[0, -1]]) for at, window in pairs])
        counts = np.concatenate([np.diff(window.bounds) for window in batch])
        with self._lock, _on_threads(threads), torch.inference_mode():
            states = self._model(
                input_ids=ids.to(self._device), attention_mask=mask.long().to(self._device)
            )[0]
            means = torch.nn.functional.embedding_bag(
                torch.from_numpy(places),
                states.flatten(0, 1).float().cpu(),
                torch.from_numpy(np.cumsum(counts) - counts),
            )
            largest = torch.finfo(torch.float16).max
            return means.clamp(-largest, largest).half().numpy()

    def _fingerprint(self, model: Any) -> str:
        """Of what decides the vectors, but not of names or files, which vary with the library."""
        used = (tensor for name, tensor in model.named_parameters() if not _is_unused(name))
        sums = sorted(zlib.crc32(tensor.detach().contiguous().numpy().data) for tensor in used)
        vocabulary = sorted(self._tokenizer.get_vocab(with_added_tokens=False).items())
        shape = [getattr(model.config, key, None) for key in ("num_attention_heads", "hidden_act")]
        facts = sums, vocabulary, shape, list(map(self.pieces, _PROBE))
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]


def shared_network(name: str, layer: int | None, device: str) -> Network:
    """The one in memory, unless its files have changed since."""
    folder = folder_of(name)
    config = _pretrained(transformers.AutoConfig, name, folder)
    depth = getattr(config, "num_hidden_layers", None)
    if config.is_encoder_decoder or not depth or not hasattr(config, "vocab_size"):
        message = f"a {config.model_type} model is no plain text encoder"
        raise error_at(name, None, f"{message}; name one {SUGGESTION}")
    if (layer := layer or usual_layer(depth)) > depth:
        message = f"it has {depth} layers, so it cannot be read at layer {layer}"
        raise error_at(name, None, f"{message}; choose another --encoder-layer or --encoder")
    config.num_hidden_layers, config.use_cache = int(layer), False
    config.transformers_weights = None  # which could name a file that is not safetensors
    files = (path for path in sorted(folder.iterdir()) if path.suffix in (".json", ".safetensors"))
    key = layer, device, *((path, path.stat().st_mtime_ns) for path in files)
    _networks[key] = network = _networks.get(key) or Network(name, folder, config, device)
    _latest[:] = [network]
    return network


def usual_layer(depth: int) -> int:
    """The top layers have turned to the task of pretraining, and serve a tagger worse."""
    return max(1, round(2 * depth / 3))


def has_bfloat16() -> bool:
    """Whether this processor multiplies in it. Others emulate it, several times more slowly."""
    capabilities: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()
    return bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))


def _model(name: str, folder: Path, config: Any) -> Any:
    options = {"use_safetensors": True, "dtype": torch.float32, "output_loading_info": True}
    with torch.random.fork_rng(devices=[]):  # a missing pooler is made at random
        model, report = _pretrained(transformers.AutoModel, name, folder, config=config, **options)
    if missing := sorted(key for key in report["missing_keys"] if not _is_unused(key)):
        message = f"its file lacks weights, such as {missing[0]}"
        raise error_at(name, None, f"{message}; save the whole encoder, or name another")
    return model.eval()


def _is_unused(parameter: str) -> bool:
    return parameter.startswith("pooler.")


def _pretrained(kind: Any, name: str, folder: Path, **options: Any) -> Any:
    try:
        with _quietly():
            return kind.from_pretrained(
                str(folder), local_files_only=True, trust_remote_code=False, **options
            )
    except MemoryError:
        raise
    except Exception as error:  # the libraries raise many kinds, and some no narrower than this
        if "trust_remote_code" in str(error):
            message = "it needs code of its own, which crfopt never runs"
        else:
            message = f"transformers cannot read it ({_first_line(error)})"
        raise error_at(name, None, f"{message}; name an encoder {SUGGESTION}") from None


def _first_line(error: BaseException) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:160].rstrip(".")


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """transformers would list the layers that are left unread, and draw a bar for the others."""
    logs = transformers.utils.logging
    verbosity, has_bars = logs.get_verbosity(), logs.is_progress_bar_enabled()
    logs.set_verbosity(logs.CRITICAL)
    logs.disable_progress_bar()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logs.set_verbosity(verbosity)
        if has_bars:
            logs.enable_progress_bar()


@contextlib.contextmanager
def _on_threads(threads: int | None) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)
