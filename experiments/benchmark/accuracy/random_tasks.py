"""Random tagging tasks, unlike each other and unlike the corpora."""

from typing import Any, NamedTuple

import numpy as np

Sentences = list[list[Any]]

_SHARED_WORDS, _OWN_WORDS = 300, 40  # that any label has, and that one label has


class RandomTask(NamedTuple):
    """Labels come in runs. A token is a word, or a dict with a word and two numbers."""

    seed: int
    tokens: int
    labels: int
    noise: float  # the share of labels that are replaced by a random one
    skew: float  # label k is as frequent as (k + 1) ** -skew
    run: int  # tokens between two draws of a label, on average
    length: int  # of a sequence
    telling: float  # the share of words that belong to their label
    unit: float | None  # of the numbers, if there are any
    offset: float  # in units

    @classmethod
    def draw(cls, seed: int, most_tokens: int) -> "RandomTask":
        rng = np.random.default_rng(seed)
        return cls(
            seed,
            tokens=int(np.geomspace(2000, most_tokens, 100)[rng.integers(100)]),
            labels=int(rng.choice([2, 3, 5, 9, 20])),
            noise=float(rng.choice([0, 0, 0.05, 0.2, 0.4, 0.6])),
            skew=float(rng.choice([0, 1, 3])),
            run=int(rng.choice([1, 2, 5, 30])),
            length=int(rng.choice([1, 5, 20, 100, 1000])),
            telling=float(rng.choice([0.2, 0.6, 0.9])),
            unit=None if rng.random() < 0.5 else float(10.0 ** rng.integers(-3, 5)),
            offset=float(rng.choice([0, 3, 300])),
        )

    def sample(self, tokens: int, purpose: int) -> tuple[Sentences, Sentences]:
        """X and y. Samples for different purposes are independent."""
        rng = np.random.default_rng([self.seed, purpose])
        shares = np.arange(1.0, self.labels + 1) ** -self.skew
        shares /= shares.sum()
        begins = (rng.random(tokens) < 1 / self.run) | (np.arange(tokens) % self.length == 0)
        true = rng.choice(self.labels, tokens, p=shares)[np.cumsum(begins) - 1]
        others = rng.choice(self.labels, tokens, p=shares)
        labels = np.where(rng.random(tokens) < self.noise, others, true)

        own = _SHARED_WORDS + true * _OWN_WORDS + rng.integers(_OWN_WORDS, size=tokens)
        shared = rng.zipf(1.3, tokens) % _SHARED_WORDS
        words = _spelt(np.where(rng.random(tokens) < self.telling, own, shared))
        inputs: list[Any] = words
        if self.unit is not None:
            numbers = rng.normal(size=(tokens, 2)) + self.offset
            numbers[:, 0] += 1.5 * (true % 3)
            inputs = [
                {"bias": 1.0, "word": word, "signal": signal, "idle": idle}
                for word, (signal, idle) in zip(words, (self.unit * numbers).tolist(), strict=True)
            ]
        return self._cut(inputs), self._cut([f"class{label}" for label in labels])

    def _cut(self, tokens: list[Any]) -> Sentences:
        return [tokens[first : first + self.length] for first in range(0, len(tokens), self.length)]


def _spelt(words: np.ndarray) -> list[str]:
    """The same letters for the same number, which say nothing of it."""
    letters = np.random.default_rng(0).choice(list("abdefgiklmnoprstu"), (words.max() + 1, 6))
    spellings = ["".join(row) for row in letters]
    return [spellings[word] for word in words]
