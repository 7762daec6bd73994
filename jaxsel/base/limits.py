"""The limits on a study's size. They are checked before anything of that size is built."""

import math
from collections.abc import Mapping

from jaxsel.base.checks import InputError

MOST_SEEDS = 100_000
MOST_SETUPS = 10_000
MOST_RUNS = 1_000_000
MOST_BATCH = 10_000  # runs side by side on a device
MOST_POPULATION = 1_000_000
MOST_GENES = 200_000_000  # of a whole population


def check_product(noun: str, factors: Mapping[str, int], at_most: int) -> None:
    """Refuse a product of factors that exceeds `at_most`, and name the factors."""
    if (count := math.prod(factors.values())) > at_most:
        terms = " x ".join(f"{size:,} {name}" for name, size in factors.items() if size > 1)
        raise InputError(
            f"{terms} are {count:,} {noun}, but the limit is {at_most:,}; ask for fewer"
        )


def check_population(population: int, n_genes: int) -> None:
    if population > MOST_POPULATION:
        raise InputError(f"population is {population:,}, but the limit is {MOST_POPULATION:,}")
    check_product("genes", {"members": population, "features": n_genes}, MOST_GENES)


def check_runs(
    n_seeds: int, n_folds: int, n_shuffles: int = 0, n_setups: int = 1, n_subjects: int = 1
) -> None:
    repeats = "seeds and permutations" if n_shuffles else "seeds"
    factors = {"subjects": n_subjects, "setups": n_setups, repeats: n_seeds + n_shuffles}
    check_product("runs", factors | {"folds": n_folds}, MOST_RUNS)
