"""A verdict on a person from all their trials, for a model of patients."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped


class Verdict(NamedTuple):
    """What a person's trials say together.

    Attributes:
        predicted: The class that most trials get, or the mean of a continuous target.
        share: Of the trials that get that class; NaN for a target. A person's trials are alike, so
            this is no probability.
    """

    predicted: Any
    share: float


def verdict_on(
    predicted: Shaped[np.ndarray, " trials"],
    chances: Float[np.ndarray, "trials classes"] | None,
    classes: list[Any],
) -> Verdict:
    """Let the trials vote, as they do for `people.csv`. The mean probabilities break a tie."""
    if not classes:
        return Verdict(float(predicted.mean()), np.nan)
    shares = np.mean(predicted[:, None] == np.array(classes), axis=0)
    means = np.zeros(len(classes)) if chances is None else chances.mean(axis=0)
    winner = int(np.where(shares == shares.max(), means, -1).argmax())
    return Verdict(classes[winner], float(shares[winner]))
