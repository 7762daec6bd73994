"""Tell when the classes differ in nothing but the signals near the eyes and the temples."""

import pandas as pd

from jaxsel.selection.artifacts import ALONE, WITHOUT
from jaxsel.stats.balance import balanced_chance_level

ONLY_ARTIFACTS = (
    "The classes differ only in the signals near the eyes or the temples: with those regressed "
    "out, the score is at chance. So these trials show no brain activity to choose by. If such "
    "signals are what you want to use, allow artifacts."
)
# The cleaned score must clear the chance level by half as much again, since the folds' scores vary
# more than independent trials would.
_CAUTION = 1.5


def are_only_artifacts(runs: pd.DataFrame, confusion: pd.DataFrame) -> bool:
    """Whether the suspects alone beat guessing, and the subset without them does not.

    Args:
        runs: One method's rows of `results.csv`.
        confusion: Its rows of `confusion.csv`.
    """
    names = [WITHOUT[1], ALONE[1]]
    if confusion.empty or not set(names) <= set(runs):
        return False
    counts = confusion.groupby("true").trials.sum().to_numpy() / runs.seed.nunique()
    guess = 1 / (counts > 0).sum()
    margin = balanced_chance_level(counts) - guess
    without, alone = runs.groupby("subject")[names].mean().mean() - guess
    return bool(without <= _CAUTION * margin < alone - without)
