"""Seeds that depend only on a run's identity."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from jaxsel.base.checks import InputError, listed, whole_number
from jaxsel.base.limits import MOST_SEEDS


def checked_seed(random_state: int | np.random.RandomState | None) -> int:
    """Return a 32-bit seed. `None` draws a fresh one."""
    if random_state is None:
        random_state = np.random.RandomState()
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    seed = whole_number("a seed", random_state, at_least=0)
    if seed >= 2**32:
        raise InputError(f"a seed must be below 2**32, got {seed}")
    return seed


def checked_seeds(seeds: int | Iterable[int]) -> list[int]:
    """Check a list of seeds, or turn a count into the seeds from 0 on."""
    if not isinstance(seeds, Iterable):
        return seeds_from(0, seeds, f"for that one seed, write [{seeds}]")
    checked = [checked_seed(seed) for seed in islice(seeds, MOST_SEEDS + 1)]
    if len(checked) > MOST_SEEDS:
        raise InputError(f"the seeds are too many, as the limit is {MOST_SEEDS:,}")
    if not checked or len(set(checked)) < len(checked):
        raise InputError(
            f"seeds must hold at least one seed and none twice, got [{listed(checked)}]"
        )
    return checked


def seeds_from(first: int, count: int, way_out: str) -> list[int]:
    """Return so many seeds in a row. Too large a count was most likely meant as one seed, and
    `way_out` says how to give that."""
    if whole_number("the number of seeds", count, at_least=1) > MOST_SEEDS:
        raise InputError(f"{count} seeds are too many, as the limit is {MOST_SEEDS:,}; {way_out}")
    return checked_seeds(range(first, first + count))


def fold_seed(seed: int, fold: int) -> int:
    """Derive a fold's seed from a run's.

    Folds get unrelated seeds, since a shared first population would pass for a stable selection.
    """
    return int(np.random.SeedSequence([seed, fold]).generate_state(1)[0])
