"""Turn a rating into two classes."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Shaped

from jaxsel.base.checks import InputError
from jaxsel.data.signals.recording import UNLABELLED
from jaxsel.data.tables.cells import DECIMAL_MARKS, to_number


def thresholded(
    labels: Sequence[str] | np.ndarray, threshold: float | None
) -> Shaped[np.ndarray, " trials"]:
    """Return `high` above the threshold and `low` up to it. Without one, return the labels."""
    if threshold is None:
        return np.asarray(labels)
    return np.array([_side(str(label), threshold) if label else UNLABELLED for label in labels])


def _side(label: str, threshold: float) -> str:
    for mark in DECIMAL_MARKS:
        if math.isfinite(rating := to_number(label, mark)):
            return "high" if rating > threshold else "low"
    raise InputError(f"input.threshold needs numbers, but one label is {label!r}")
