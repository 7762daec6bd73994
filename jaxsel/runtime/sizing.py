"""The fixed sizes that a problem is compiled for, and how much of it is trained at once."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.checks import InputError, number
from jaxsel.base.defaults import DEFAULT_MEMORY_MB
from jaxsel.classifiers.base import Memory, Sizes, Trainer
from jaxsel.runtime.devices import device_bytes, is_on_cpu, n_threads

Split: TypeAlias = tuple[Int[np.ndarray, " train"], Int[np.ndarray, " test"]]

# Brief work is padded to at least this many trials, so that all small sizes share a program.
FEW_ROWS = 48
_BYTES_PER_VALUE = 4
_SHARE_OF_CARD = 1 / 16
# Candidates that share no products train fastest while their arrays stay in a CPU's cache.
_CACHE_BYTES = 8 * 2**20
# A population that needs less memory is scored too soon to be worth handing to threads.
_LONG_WORK_BYTES = 6 * 2**20
# Candidates that share products lose that gain in smaller parts.
_MERGED_PART, _FEWEST_PARTS = 26, 8
# Candidates that take turns are worth a call in so many, or in few if a fold has many trials.
_MANY_TURNS, _FEW_TURNS, _MANY_TRIALS = 16, 2, 1024


class Chunks(NamedTuple):
    """How many candidates and folds are trained at once."""

    candidates: int
    folds: int
    # On a CPU, long work is handed to this many threads, in parts of this many candidates.
    threads: int = 0
    part: int = 0


@lru_cache(1024, typed=True)  # Each run of a sweep asks for the same few counts.
def padded(count: int) -> int:
    """Round up by up to a sixteenth, or to a multiple of 8, so that similar sizes compile once."""
    step = max(8, 2 ** (count.bit_length() - 5))
    return step * math.ceil(count / step)


def room_for(n_kept: int, sizes: Sizes) -> Sizes:
    """Round up to a power of two, so that similar subsets compile once."""
    kept = min(max(8, 2 ** (n_kept - 1).bit_length()), sizes.features // sizes.bands)
    step = max(4, kept // 8)
    return sizes._replace(kept=kept, closely_kept=min(max(8, step * -(-n_kept // step)), kept))


def covering(several: Sequence[Sizes]) -> Sizes:
    largest = Sizes._make(np.max(several, axis=0).tolist())
    return largest._replace(fewest=min(sizes.fewest for sizes in several))


def measure_sizes(
    X: Float[np.ndarray, "trials features ..."],
    labels: Int[np.ndarray, " trials"],
    splits: Sequence[Split],
    n_rows: int = 0,
    power: int | None = None,
    n_bands: int = 1,
) -> Sizes:
    """Return sizes with room for all features, and for at least `n_rows` trials. With `power`, X
    only tells the number of features."""
    n_trials, n_classes = padded(max(len(labels), n_rows)), int(labels.max()) + 1
    is_trained = np.zeros((len(splits), len(labels)), int)
    for row, (train, _) in zip(is_trained, splits, strict=True):
        row[train] = 1
    counts = (is_trained @ (labels[:, None] == np.arange(n_classes))).tolist()
    # At least a k-fold split's share of the padded trials, so that it follows from their number.
    n_validation = math.ceil(n_trials / len(splits)) if len(splits) > 1 else 1
    return Sizes(
        trials=n_trials,
        features=X.shape[1],
        classes=n_classes,
        bands=n_bands,
        kept=X.shape[1] // n_bands,
        train=padded(max(map(sum, counts))),
        pair=padded(max([sum(sorted(of_fold)[-2:]) for of_fold in counts])),
        validation=padded(max(n_validation, *[test.size for _, test in splits])),
        fewest=min([train.size for train, _ in splits]),
        closely_kept=X.shape[1] // n_bands,
        power=power or largest_power(X),
    )


def largest_power(X: Float[np.ndarray, "trials features"]) -> int:
    """Return the largest mean square of a column, rounded up. A standardized table has 1."""
    return max(math.ceil(np.fmin(np.einsum("ij,ij->j", X, X).max() / len(X), 2**31) - 1e-3), 1)


def choose_chunks(
    trainer: Trainer, sizes: Sizes, n_candidates: int, n_folds: int, memory_mb: float | None
) -> Chunks:
    """Choose equal chunks within the memory budget, of at least one fit."""
    memory = Memory._make(_BYTES_PER_VALUE * count for count in trainer.memory(sizes))
    check_memory(sum(memory), sizes.trials, *trainer.too_large)
    budget = min(_budget(memory_mb), device_bytes() / 2)
    that_fit = (budget - memory.per_candidate) // (memory.per_fit + memory.per_fold)
    folds = equal_parts(n_folds, that_fit)
    per_candidate = memory.per_candidate + folds * memory.per_fit
    that_fit = max((budget - folds * memory.per_fold) // per_candidate, 1)
    if not is_on_cpu():
        return Chunks(equal_parts(n_candidates, that_fit), folds)
    if trainer.takes_turns:
        chunks = Chunks(1, 1 if trainer.folds_take_turns else folds)
        part = _FEW_TURNS if sizes.train > _MANY_TRIALS else _MANY_TURNS
        threads = int(min(n_threads(), max(budget // sum(memory), 1)))
        return chunks._replace(threads=threads, part=part) if n_candidates > 1 else chunks
    at_once = (
        that_fit if trainer.merges_candidates else min(that_fit, _CACHE_BYTES // per_candidate)
    )
    chunks = Chunks(equal_parts(n_candidates, at_once), folds)
    total = n_candidates * (memory.per_candidate + n_folds * memory.per_fit)
    if n_candidates == 1 or total < _LONG_WORK_BYTES or not trainer.allows_threads:
        return chunks
    # The parts decide the rounding, so they must not depend on the number of cores.
    wanted = _MERGED_PART if trainer.merges_candidates else math.ceil(n_candidates / _FEWEST_PARTS)
    part = equal_parts(n_candidates, min(chunks.candidates, wanted))
    return chunks._replace(threads=int(min(n_threads(), that_fit // part)), part=part)


def _budget(memory_mb: float | None) -> float:
    """Return the bytes for one run's fits. A card gains from far larger chunks than a CPU."""
    if memory_mb is not None:
        return number("memory_mb", memory_mb, at_least=0) * 2**20
    on_card = 0 if is_on_cpu() else _SHARE_OF_CARD * device_bytes()
    return max(DEFAULT_MEMORY_MB * 2**20, on_card)


def working_bytes(trainer: Trainer, sizes: Sizes, chunks: Chunks) -> int:
    per_fit, per_candidate, per_fold = trainer.memory(sizes)
    at_once = max(chunks.candidates, chunks.threads * (1 if trainer.takes_turns else chunks.part))
    of_candidates = at_once * (per_candidate + chunks.folds * per_fit)
    return _BYTES_PER_VALUE * (of_candidates + chunks.folds * per_fold)


def check_memory(n_bytes: float, n_trials: int, what: str, instead: str) -> None:
    if n_bytes > device_bytes() / 2:
        raise InputError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB for one fit on some {n_trials:,} trials, "
            f"more than half of the {device_bytes() / 1e9:,.1f} GB here; use fewer trials, or "
            f"{instead}"
        )


def equal_parts(count: int, at_most: float) -> int:
    return math.ceil(count / math.ceil(count / max(at_most, 1)))
