"""A fitted PCA or kernel PCA as plain arrays, which can be saved without pickle."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsel.base.lazy import sklearn


class Projection(NamedTuple):
    matrix: Float[np.ndarray, "inputs components"]
    offset: Float[np.ndarray, " components"]
    # With these, the inputs are a trial's radial similarities to them.
    landmarks: Float[np.ndarray, "inputs features"] | None = None
    gamma: float | None = None

    def transform(
        self, X: Float[np.ndarray, "trials features"]
    ) -> Float[np.ndarray, "trials components"]:
        inputs = (
            X
            if self.landmarks is None
            else sklearn.metrics.pairwise.rbf_kernel(X, self.landmarks, self.gamma)
        )
        return inputs @ self.matrix - self.offset
