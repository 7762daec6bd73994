"""A continuous target, which the core takes for a degree of membership in two classes.

A target with the standard score z counts (1 - z) / 2 as `low` and (1 + z) / 2 as `high`. What is +1
or -1 for a class is then z, so the ridges, their starts and their gradients regress as they are.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.checks import InputError
from jaxsel.search.kernel import AnyValues
from jaxsel.transforms.predictor import TargetScale, bounds_of

POLES = np.array(["low", "high"])
# On this grid the two memberships add up to exactly 1 in float32.
_STEPS = 2**16
_FARTHEST = 1e6


class RunTargets(NamedTuple):
    """A run's targets as standard scores, by the mean and the deviation of its training trials."""

    train: Float[np.ndarray, "*runs rows"]
    test: Float[np.ndarray, "*runs rows"]
    mean: Float[np.ndarray, "*runs"]
    deviation: Float[np.ndarray, "*runs"]
    bounds: Float[np.ndarray, "*runs 2"]  # of its predictions

    @classmethod
    def of(
        cls,
        targets: Float[np.ndarray, " trials"],
        split: tuple[Int[np.ndarray, " train"], Int[np.ndarray, " test"]],
        lengths: tuple[int, int],
        sample_weight: Float[np.ndarray, " trials"] | None = None,
    ) -> "RunTargets":
        """Standardize the training and the test targets, and pad them to these lengths."""
        known = targets[split[0]]
        if np.ptp(known) == 0:
            raise InputError(f"the target is {known[0]:g} in every training trial")
        weights = None if sample_weight is None else sample_weight[split[0]]
        mean = np.average(known, weights=weights)
        deviation = np.sqrt(np.average((known - mean) ** 2, weights=weights))
        train, test = (
            np.pad((targets[rows] - mean) / deviation, (0, length - rows.size))
            for rows, length in zip(split, lengths, strict=True)
        )
        return cls(train, test, mean, deviation, bounds_of((known - mean) / deviation))

    def scale_of(self, run: int) -> TargetScale:
        return TargetScale(
            float(self.mean[run]), float(self.deviation[run]), *self.bounds[run].tolist()
        )


def as_poles(scores: Float[AnyValues, "*rows"]) -> Float[AnyValues, "*rows 2"]:
    """Return each standard score's membership in the two poles."""
    xp = scores.__array_namespace__()
    halves = xp.round(scores.clip(-_FARTHEST, _FARTHEST) * _STEPS) / (2 * _STEPS)
    return xp.stack([0.5 - halves, 0.5 + halves], axis=-1).astype(np.float32)
