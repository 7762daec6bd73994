"""Turn a classifier's decisions into probabilities, by what it said of trials that it never saw.

    p(class) = softmax(slope * s * asinh(gap / s) + offset)

A class's gap is how far its decision lies below the highest. This is temperature scaling (Guo et
al. 2017), and for two classes Platt's (1999). The asinh tames decisions with heavy tails.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from jaxsel.stats.balance import are_unequal

_Decisions = Float[np.ndarray, "outputs trials"]
# The values of s to try, as multiples of the typical gap. The first leaves the gaps as they are.
_SOFTNESSES = 1e3, 1, 0.05
# Another s must raise the summed log-likelihood by Akaike's price.
_PRICE = 1
# Decisions that tell nothing keep their order, so that the likeliest class is the predicted one.
_LEAST_SLOPE = 1e-3


class Calibrator(NamedTuple):
    """The terms of the formula above. The defaults give the plain softmax of the decisions."""

    slope: float = 1.0
    softness: float = 1e30
    offsets: Float[np.ndarray, " classes"] | None = None

    def probabilities(self, decisions: _Decisions) -> Float[np.ndarray, "trials classes"]:
        logits = self.slope * _softened(_gaps(decisions), self.softness)
        logits = logits if self.offsets is None else logits + self.offsets
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def fit_calibrator(
    decisions: _Decisions,
    labels: Int[np.ndarray, " trials"],
    is_weighted: bool = False,
    sample_weight: Float[np.ndarray, " trials"] | None = None,
) -> Calibrator:
    """Maximize the likelihood of held-out trials.

    Only unequal or weighted classes get offsets, which bring back how common each is. Without them
    the likeliest class is always the predicted one.
    """
    is_finite = np.isfinite(decisions).all(axis=0)
    gaps, labels = _gaps(decisions[:, is_finite]), labels[is_finite]
    weights = np.ones(len(labels)) if sample_weight is None else sample_weight[is_finite]
    if not gaps.any():
        gaps = gaps - _LEAST_SLOPE  # Any scale will do.
    if not len(labels):
        return Calibrator()
    one_hot = np.eye(gaps.shape[1])[labels]
    counts = weights @ one_hot
    # Platt's prior: a class's n trials leave a chance of 1 / (n + 2) that the next is misjudged.
    doubts = 1 / (counts[labels, None] + 2)
    wanted = one_hot * (1 - doubts) + doubts * (1 - one_hot) / (len(counts) - 1)
    scale = np.average(-gaps.min(axis=1), weights=weights)
    has_offsets = is_weighted or are_unequal(counts)

    def fitted(softness: float) -> tuple[float, Calibrator]:
        values = _softened(gaps / scale, softness)
        spread = np.average(-values.min(axis=1), weights=weights)

        def loss(terms: np.ndarray) -> tuple[float, np.ndarray]:
            logs = scipy.special.log_softmax(terms[0] * values / spread + terms[1:], axis=1)
            errors = (np.exp(logs) - wanted) * weights[:, None]
            gradient = np.r_[np.sum(errors * values) / spread, errors.sum(axis=0)]
            return -float(weights @ np.sum(wanted * logs, axis=1)), gradient

        bounds = [(_LEAST_SLOPE, None), *[(None, None) if has_offsets else (0, 0)] * len(counts)]
        start = np.eye(1 + len(counts))[0]
        found = scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-12)
        slope, offsets = found.x[0] / (scale * spread), found.x[1:] if has_offsets else None
        price = _PRICE * (softness != _SOFTNESSES[0])
        return found.fun + price, Calibrator(float(slope), float(softness * scale), offsets)

    return min(map(fitted, _SOFTNESSES), key=lambda pair: pair[0])[1]


def _gaps(decisions: _Decisions) -> Float[np.ndarray, "trials classes"]:
    by_class = np.vstack([0 * decisions, decisions]) if len(decisions) == 1 else decisions
    return (by_class - by_class.max(axis=0)).T.astype(float)


def _softened(gaps: np.ndarray, softness: float) -> np.ndarray:
    return softness * np.arcsinh(gaps / softness)
