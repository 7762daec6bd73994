"""Find the trials whose signals are far too large or small to be pooled with other people's.

A table's standardized values are bounded. A covariance's logarithm is not, and a few such trials
would make up most of the error that a search lowers.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxsel.selection.trials import Trials

# An outlier's distance is so many times that of the cohort's median trial.
_FAR = 6
# Real recordings have a few. They are dropped only from a subject whose mean squared distance is
# so many times the median trial's.
_HARMFUL = 20


def outlying_trials(subjects: Sequence[Trials]) -> list[Bool[np.ndarray, " trials"]]:
    """Mark each subject's outliers. At least half of each of its classes stay."""
    if subjects[0].representation.has_plain_columns:
        return [np.zeros(len(trials.X), bool) for trials in subjects]
    distances = list(map(_distances, subjects))
    usual, found = np.median(list(map(np.median, distances))), []
    for own, trials in zip(distances, subjects, strict=True):
        of_class = pd.Series(own).groupby(trials.labels).transform("median").to_numpy()
        is_harmful = np.mean(own**2) > _HARMFUL * usual**2
        found.append(is_harmful & (own > _FAR * usual) & (own > of_class))
    return found


def _distances(trials: Trials) -> Float[np.ndarray, " trials"]:
    """Return how far each trial's log powers are from the median of its class and session."""
    powers = trials.representation.magnitudes(trials.X)
    # The floor keeps a flat channel from counting.
    logarithms = pd.DataFrame(np.log(powers + 1e-6 * (np.median(powers) or 1)))
    sessions = np.zeros(len(powers)) if trials.sessions is None else trials.sessions
    medians = logarithms.groupby([trials.labels, sessions]).transform("median")
    return np.sqrt(np.mean((logarithms - medians).to_numpy() ** 2, axis=1))
