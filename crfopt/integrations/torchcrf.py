"""A CRF layer for PyTorch with pytorch-crf's interface; see docs/integrating/pytorch.md."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import CrfoptError, some_of
from crfopt.integrations import emissions as inference
from crfopt.kernels.batch import Batch, Gradients
from crfopt.labels.detection import schemes_with
from crfopt.labels.schemes import SCHEMES, LabelScheme, is_span_label

try:
    import torch
    from torch import Tensor
except ModuleNotFoundError as error:
    message = 'the CRF layer needs PyTorch; install it with: pip install ".[torch]"'
    raise ModuleNotFoundError(message, name=error.name) from error

__all__ = ["CRF"]

_NO_SCRIPT = (
    "crfopt's CRF cannot be scripted or traced, since it runs outside PyTorch; export the network "
    "that computes the emissions, and call the CRF on its output"
)


class CRF(torch.nn.Module):
    """A linear-chain CRF over a network's emissions, in place of pytorch-crf's `torchcrf.CRF`.

    Emissions have the shape (length, batch, num_tags), and tags and masks (length, batch). The
    positions that a mask has on form the sentence, holes or not; the first must be on.

    Args:
        num_tags: How many tags there are.
        batch_first: Whether the batch is the first dimension, and the length the second.
        labels: The name of each tag, as in ["O", "B-PER", "I-PER"]. If they are given, only the
            sequences that their scheme allows have any probability.
        scheme: The labels' scheme, such as "IOB2" or "BILOU". By default it is found from them.

    Raises:
        ValueError: If `num_tags` is not positive, or the labels do not fit it or the scheme.
    """

    _scheme: str | None = None
    # No buffer, which would enter the state dict or be lost when a model is built on "meta".
    _forbidden: Array | None = None

    def __init__(
        self,
        num_tags: int,
        batch_first: bool = False,
        *,
        labels: Sequence[str] | None = None,
        scheme: str | None = None,
    ) -> None:
        if num_tags <= 0:
            raise CrfoptError(f"invalid number of tags: {num_tags}")
        super().__init__()
        self.num_tags, self.batch_first = num_tags, batch_first
        self.start_transitions = torch.nn.Parameter(torch.empty(num_tags))
        self.end_transitions = torch.nn.Parameter(torch.empty(num_tags))
        self.transitions = torch.nn.Parameter(torch.empty(num_tags, num_tags))
        self.reset_parameters()
        if labels is not None or scheme is not None:
            names = _checked_labels(labels, num_tags)
            found = _scheme_of(names, scheme)
            start, transitions, end = found.allowed_transitions(names)
            self._scheme, self._forbidden = found.name, ~np.vstack([transitions, start, end])

    def reset_parameters(self) -> None:
        """Draw every transition score uniformly from -0.1 to 0.1."""
        for parameter in (self.start_transitions, self.end_transitions, self.transitions):
            torch.nn.init.uniform_(parameter, -0.1, 0.1)

    def extra_repr(self) -> str:
        """What PyTorch shows when it prints the layer."""
        return f"num_tags={self.num_tags}" + (f", scheme={self._scheme}" if self._scheme else "")

    @torch.compiler.disable
    def forward(
        self, emissions: Tensor, tags: Tensor, mask: Tensor | None = None, reduction: str = "sum"
    ) -> Tensor:
        """The log-likelihood of the tags. Negate it to get a loss.

        Args:
            emissions: The score of each tag at each position.
            tags: Each position's tag, which may be anything where the mask is off. For partial
                labels, booleans of the emissions' shape that mark the tags a position may have.
            mask: The positions that are tokens; by default all.
            reduction: "none", "sum", "mean" (over sentences) or "token_mean".

        Returns:
            One number, or with "none" one for each sentence.

        Raises:
            ValueError: If shapes disagree, or a tag is out of range or breaks the label scheme.
        """
        if reduction not in ("none", "sum", "mean", "token_mean"):
            raise CrfoptError(f"invalid reduction: {reduction}")
        batch, tokens = self._batch(emissions, mask)
        gold = self._gold(tags, emissions, tokens)
        losses, gradients = inference.negative_log_likelihood(batch, gold, torch.get_num_threads())
        if self._scheme and (losses == np.inf).any():
            raise CrfoptError(
                f"sentence {(losses == np.inf).argmax()} has tags that {self._scheme} or a score "
                "of -inf forbids; correct them, name their scheme with scheme=, or leave out labels"
            )

        divisor = {"mean": len(losses), "token_mean": len(gold)}.get(reduction, 1)
        factor = -1 / divisor if divisor else np.nan
        value = factor * (losses if reduction == "none" else losses.sum())

        def backward(incoming: Array) -> tuple[Array, ...]:
            return self._weighted(gradients, np.full(len(losses), factor) * incoming, batch, tokens)

        return self._attach(value, backward, emissions)

    @torch.compiler.disable
    def decode(self, emissions: Tensor, mask: Tensor | None = None) -> list[list[int]]:
        """The most probable tags of each sentence, one for each position that the mask has on.

        Raises:
            ValueError: If shapes disagree, or every sequence of tags is forbidden.
        """
        return inference.decode(self._batch(emissions, mask)[0], torch.get_num_threads())

    @torch.compiler.disable
    def decode_nbest(
        self, emissions: Tensor, n: int, mask: Tensor | None = None
    ) -> list[list[tuple[list[int], float]]]:
        """For each sentence, its `n` most probable (tags, probability), or all if there are fewer.

        Raises:
            ValueError: If `n` is not positive, and as `decode` does.
        """
        if not isinstance(n, numbers.Integral) or n < 1:
            raise CrfoptError(f"n is {n!r:.60}; give a whole number, 1 or more")
        return inference.decode_nbest(self._batch(emissions, mask)[0], n, torch.get_num_threads())

    @torch.compiler.disable
    def marginals(self, emissions: Tensor, mask: Tensor | None = None) -> Tensor:
        """The probability of each tag at each position, in the emissions' shape; 0 off the mask.

        They cannot be differentiated, which would take a second derivative.

        Raises:
            ValueError: As `decode` does.
        """
        batch, tokens = self._batch(emissions, mask)
        _, marginals = inference.log_partition(batch, torch.get_num_threads())
        padded = self._padded(np.minimum(marginals.emissions, 1.0), tokens)
        return self._attach(padded, _refuse_second_derivative, emissions)

    def __prepare_scriptable__(self) -> NoReturn:
        raise NotImplementedError(_NO_SCRIPT)

    def _batch(self, emissions: Tensor, mask: Tensor | None) -> tuple[Batch, Array]:
        """The scores as the kernels take them, and the mask with the batch first."""
        if torch.jit.is_tracing():
            raise NotImplementedError(_NO_SCRIPT)
        if emissions.dim() != 3:
            raise CrfoptError(f"emissions must have dimension of 3, got {emissions.dim()}")
        if (width := emissions.size(2)) != self.num_tags:
            raise CrfoptError(
                f"expected last dimension of emissions is {self.num_tags}, got {width}"
            )
        scores = self._swapped(_array(emissions))
        tokens = np.ones(scores.shape[:2], bool) if mask is None else self._mask(mask, emissions)
        if len(tokens) and not tokens.shape[1]:
            raise CrfoptError("the emissions have no timestep; give each sentence a token")
        parts = [_array(each) for each in self._transition_parameters()]
        if [each.shape for each in parts] != [(width, width), (width,), (width,)]:
            raise CrfoptError(f"the transitions do not have the shapes that {width} tags need")
        transitions = np.empty((width + 2, width))
        transitions[:width], transitions[width], transitions[width + 1] = parts
        if self._forbidden is not None:
            transitions[self._forbidden] = -np.inf
        flat = scores.reshape(-1, width).compress(tokens.ravel(), 0).astype(np.float64, copy=False)
        return Batch(starts_of(tokens.sum(axis=1)), flat, transitions), tokens

    def _mask(self, mask: Tensor, emissions: Tensor) -> Array:
        _check_shape("mask", mask.shape, emissions)
        values = self._swapped(_array(mask))
        tokens = values.astype(bool, copy=False)
        if tokens is not values and (tokens != values).any():
            raise CrfoptError("the mask holds other values than 0 and 1; give booleans")
        if not tokens[:, :1].all():
            raise CrfoptError("mask of the first timestep must all be on")
        return tokens

    def _gold(self, tags: Tensor, emissions: Tensor, tokens: Array) -> Array:
        """The tokens' tags, checked, since the kernels check no bounds."""
        is_partial = tags.dtype == torch.bool and tags.shape == emissions.shape
        if not is_partial:
            _check_shape("tags", tags.shape, emissions)
        gold = self._swapped(_array(tags))[tokens]
        if not is_partial and gold.dtype.kind not in "iu":
            raise CrfoptError(f"tags must be integers, got {tags.dtype}")
        wrong = ~gold.any(axis=1) if is_partial else (gold < 0) | (gold >= self.num_tags)
        if wrong.any():
            sentence, position = np.argwhere(tokens)[wrong.argmax()]
            fault = (
                "no tag is marked; mark them all if the tag is unknown"
                if is_partial
                else f"the tag is {gold[wrong][0]}; give 0 to {self.num_tags - 1}"
            )
            place = f"sentence {sentence}, position {position}"
            raise CrfoptError(f"{place}: {fault}, or turn the mask off there")
        return gold if is_partial else gold.astype(np.int64, copy=False)

    def _weighted(
        self, gradients: Gradients, weights: Array, batch: Batch, tokens: Array
    ) -> tuple[Array, ...]:
        """The sentences' gradients, weighted, for the emissions and then for each parameter."""
        flat = gradients.emissions * weights.repeat(np.diff(batch.starts))[:, None]
        transitions = np.einsum("s,sjk->jk", weights, gradients.transitions)
        return self._padded(flat, tokens), transitions[:-2], transitions[-2], transitions[-1]

    def _padded(self, flat: Array, tokens: Array) -> Array:
        """The tokens' rows in their places among the emissions, with zeros between."""
        rows = np.concatenate([np.zeros((1, self.num_tags)), flat])
        return rows.take(self._swapped(tokens.cumsum().reshape(tokens.shape) * tokens), 0)

    def _swapped(self, array: Array) -> Array:
        """From the caller's order of dimensions to batch first, or back."""
        return array if self.batch_first else array.swapaxes(0, 1)

    def _transition_parameters(self) -> tuple[Tensor, Tensor, Tensor]:
        return self.transitions, self.start_transitions, self.end_transitions

    def _attach(self, value: Array, backward: Callable[[Array], Any], emissions: Tensor) -> Tensor:
        return _Computed.apply(value, backward, emissions, *self._transition_parameters())


class _Computed(torch.autograd.Function):
    """Puts a value that was computed from some tensors, outside PyTorch, into their graph."""

    @staticmethod
    def forward(ctx: Any, value: Array, backward: Callable[[Array], Any], *inputs: Tensor) -> Any:
        ctx.gradients_for, ctx.kinds = backward, [(each.device, each.dtype) for each in inputs]
        dtype = torch.float64 if torch.float64 in (x.dtype for x in inputs) else torch.float32
        return torch.from_numpy(np.asarray(value)).to(inputs[0].device, dtype, copy=True)

    @staticmethod
    @torch.compiler.disable
    def backward(ctx: Any, incoming: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():  # by create_graph=True
            _refuse_second_derivative()
        gradients = zip(ctx.gradients_for(_array(incoming)), ctx.kinds, strict=True)
        return None, None, *(torch.from_numpy(each).to(*kind) for each, kind in gradients)


def _refuse_second_derivative(*_: object) -> NoReturn:
    raise NotImplementedError(
        "crfopt's CRF has no second derivatives; leave out create_graph=True, and detach marginals"
    )


def _array(tensor: Tensor) -> Array:
    """On the CPU. NumPy has no bfloat16."""
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


def _check_shape(name: str, shape: Sequence[int], emissions: Tensor) -> None:
    if shape != emissions.shape[:2]:
        raise CrfoptError(
            f"the first two dimensions of emissions and {name} must match, "
            f"got {tuple(emissions.shape[:2])} and {tuple(shape)}"
        )


def _checked_labels(labels: Sequence[str] | None, num_tags: int) -> list[str]:
    names = list(labels) if isinstance(labels, Sequence | np.ndarray) else []
    if len(names) != num_tags or not all(isinstance(name, str) for name in names):
        raise CrfoptError(f"labels must list the names of the {num_tags} tags, in their order")
    return list(map(str, names))


def _scheme_of(labels: list[str], name: str | None) -> LabelScheme:
    """With a `name`, labels that mark no span, such as <pad>, count as O."""
    if name is None:
        if not (candidates := schemes_with(labels)):
            raise CrfoptError(
                f"no scheme has all of the labels {some_of(labels)}; name one with scheme=, or "
                "leave out labels if they mark no spans"
            )
        if candidates[0].prefixes.joint:  # a rare scheme, or a usual one with a label missing
            names = " or ".join(each.name for each in candidates)
            raise CrfoptError(f"the labels may be {names}; say which with scheme=")
        return candidates[0]
    if name not in SCHEMES:
        raise CrfoptError(f"there is no scheme {name!r}; choose from {', '.join(SCHEMES)}")
    scheme = LabelScheme(name, is_followed=True)
    if foreign := [each for each in labels if is_span_label(each) and not scheme.has(each)]:
        raise CrfoptError(f"{name} has no label {foreign[0]!r}; name the labels' own scheme")
    return scheme
