"""Seeds that depend only on a run's identity."""

from collections.abc import Iterable

import numpy as np

from jaxsel.base.checks import InputError, whole_number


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
    """Accept a list or a count."""
    if not isinstance(seeds, Iterable):
        seeds = range(whole_number("the number of seeds", seeds, at_least=1))
    checked = [checked_seed(seed) for seed in seeds]
    if not checked or len(set(checked)) < len(checked):
        raise InputError(f"seeds must hold at least one seed and none twice, got {checked}")
    return checked


def fold_seed(seed: int, fold: int) -> int:
    """Folds get unrelated seeds: a shared first population would pass for a stable selection."""
    return int(np.random.SeedSequence([seed, fold]).generate_state(1)[0])
