"""The fixed sizes that a problem is compiled for, and how much of it is trained at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.checks import number
from jaxsel.classifiers.base import Memory, Sizes, Trainer
from jaxsel.search.devices import device_bytes, is_on_cpu

Split: TypeAlias = tuple[Int[np.ndarray, " train"], Int[np.ndarray, " test"]]

_BYTES_PER_VALUE = 4
# Candidates that share no products train fastest while their arrays stay in a CPU's cache.
_CACHE_BYTES = 8 * 2**20


class Chunks(NamedTuple):
    candidates: int
    folds: int


def padded(count: int) -> int:
    """Round up by up to a sixteenth, or to a multiple of 8, so that similar sizes compile once."""
    step = max(8, 2 ** (count.bit_length() - 5))
    return step * math.ceil(count / step)


def bands_in(X: Float[np.ndarray, "trials features ..."]) -> int:
    """Of covariances, whose features are channels in bands. A table counts as one band."""
    return 1 if X.ndim == 2 else X.shape[1] // X.shape[2]


def most_kept(
    X: Float[np.ndarray, "trials features ..."], weights: Float[np.ndarray, "candidates features"]
) -> int:
    return int(np.count_nonzero(weights.reshape(len(weights), bands_in(X), -1), axis=2).max())


def room_for(n_kept: int, sizes: Sizes) -> Sizes:
    """Round up to a power of two, so that similar subsets compile once."""
    kept = min(max(8, 2 ** (n_kept - 1).bit_length()), sizes.features // sizes.bands)
    step = max(4, kept // 8)
    return sizes._replace(kept=kept, closely_kept=min(max(8, step * -(-n_kept // step)), kept))


def covering(several: Sequence[Sizes]) -> Sizes:
    largest = Sizes._make(np.max(several, axis=0).tolist())
    return largest._replace(fewest=min(each.fewest for each in several))


def measure_sizes(
    X: Float[np.ndarray, "trials features ..."],
    labels: Int[np.ndarray, " trials"],
    splits: Sequence[Split],
) -> Sizes:
    """With room for all features."""
    n_trials, n_classes = padded(len(labels)), int(labels.max()) + 1
    counts = np.array(
        [np.bincount(labels[np.unique(train)], minlength=n_classes) for train, _ in splits]
    )
    # At least a k-fold split's share of the padded trials, so that it follows from their number.
    n_validation = max(math.ceil(n_trials / len(splits)) * (len(splits) > 1), 1)
    return Sizes(
        trials=n_trials,
        features=X.shape[1],
        classes=n_classes,
        bands=bands_in(X),
        kept=X.shape[1] // bands_in(X),
        train=padded(int(counts.sum(axis=1).max())),
        pair=padded(int(np.sort(counts, axis=1)[:, -2:].sum(axis=1).max())),
        validation=padded(max(n_validation, *(len(test) for _, test in splits))),
        fewest=min(len(train) for train, _ in splits),
        closely_kept=X.shape[1] // bands_in(X),
    )


def choose_chunks(
    trainer: Trainer, sizes: Sizes, n_candidates: int, n_folds: int, memory_mb: float
) -> Chunks:
    """Equal chunks within the budget, of at least one fit."""
    memory = Memory._make(_BYTES_PER_VALUE * count for count in trainer.memory(sizes))
    check_memory(sum(memory), sizes.trials, "this classifier", "linear-svm or lda")
    budget = min(number("memory_mb", memory_mb, at_least=0) * 2**20, device_bytes() / 2)
    that_fit = (budget - memory.per_candidate) // (memory.per_fit + memory.per_fold)
    folds = equal_parts(n_folds, that_fit)
    budget -= folds * memory.per_fold
    if not trainer.merges_candidates and is_on_cpu():
        budget = min(budget, _CACHE_BYTES)
    that_fit = budget // (memory.per_candidate + folds * memory.per_fit)
    return Chunks(equal_parts(n_candidates, that_fit), folds)


def working_bytes(trainer: Trainer, sizes: Sizes, chunks: Chunks) -> int:
    per_fit, per_candidate, per_fold = trainer.memory(sizes)
    of_candidates = chunks.candidates * (per_candidate + chunks.folds * per_fit)
    return _BYTES_PER_VALUE * (of_candidates + chunks.folds * per_fold)


def check_memory(n_bytes: float, n_trials: int, what: str, instead: str) -> None:
    if n_bytes > device_bytes() / 2:
        raise ValueError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB for one fit on some {n_trials:,} trials, "
            f"more than half of the {device_bytes() / 1e9:,.1f} GB here; use fewer trials, or "
            f"{instead}, whose memory grows only with the table"
        )


def equal_parts(count: int, at_most: float) -> int:
    return math.ceil(count / math.ceil(count / max(at_most, 1)))
