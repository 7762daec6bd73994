"""The space of a bank's vectors, in which a cohort's subjects are aligned."""

from dataclasses import dataclass, replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.bank_ridge import BankPlanes, planes_on
from jaxsel.classifiers.bank_vectors import BankInputs, Coefficients, View
from jaxsel.classifiers.bank_weighting import CellWeighting
from jaxsel.classifiers.tangent_space import TrialSubjects
from jaxsel.runtime import programs
from jaxsel.runtime.programs import Effort
from jaxsel.transforms.alignment import Aligned, Marks
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.planes import Planes
from jaxsel.transforms.predictor import Predictor
from jaxsel.transforms.scaling import Scaler, one_factor


@dataclass(frozen=True, eq=False)
class BankSpace:
    """The space of a bank's vectors, for one montage and one weighting of its cells.

    The vectors are computed in float32, by the code that a search uses.
    """

    view: View
    alpha: Float[ArrayLike, ""]
    layout: Float[ArrayLike, ""]

    @classmethod
    def of(
        cls, weighting: CellWeighting, weights: Float[np.ndarray, " channels"], alpha: float
    ) -> "BankSpace":
        weighting = jax.tree.map(lambda leaf: leaf.astype(np.float32), weighting)
        is_on = weights != 0
        if isinstance(is_on, np.ndarray):
            view = programs.call(CellWeighting.view, weighting, is_on, effort=Effort.LOW)
            return cls(jax.device_get(view), alpha, weighting.layout)
        with programs.single_precision():
            return cls(weighting.view(is_on), alpha, weighting.layout)

    @property
    def n_inputs(self) -> Int[np.ndarray, ""]:
        """The number of entries of one covariance. Neighbouring cells tell much the same, so more
        covariances do not count as more inputs."""
        n_signals = (self.view.signals != 0).any(axis=1).sum().clip(1)
        return n_signals * (n_signals + 1) // 2  # type: ignore[return-value]

    def align(self, X: Raw, is_given: Marks) -> Aligned:
        if not isinstance(X, np.ndarray):
            values = X.astype(np.float32)
            with programs.single_precision():
                vectors, _ = _scaled(self.view, values, is_given)
            return Aligned(vectors.astype(float), None)
        kept = X[:, self.view.channels]
        n_kept = len(self.view.channels)
        factor = one_factor(kept, is_given).factor[0, 0]
        scaler = Scaler(np.zeros(X.shape[1:]), np.full(X.shape[1:], factor))
        view = replace(self.view, channels=cast(Array, np.arange(n_kept, dtype=np.int32)))
        values = np.multiply(kept, factor, dtype=np.float32)
        vectors, inputs = programs.call(_scaled, view, values, is_given, effort=Effort.LOW)

        def predictor(planes: Planes) -> Predictor:
            in_single = (array.astype(np.float32) for array in planes)
            folded = programs.call(planes_on, self.view, inputs, *in_single, effort=Effort.LOW)
            model = BankPlanes(self.view, inputs.reference, folded, self.alpha, self.layout)
            return Predictor(scaler, None, jax.tree.map(np.array, jax.device_get(model)))

        return Aligned(np.asarray(jax.device_get(vectors), float), predictor)

    def unpadded(
        self, slopes: Float[np.ndarray, "outputs inputs"]
    ) -> Float[np.ndarray, "outputs inputs"]:
        """Return the slopes as they are, since a bank's model keeps its padding."""
        return slopes


def _scaled(
    view: View, X: Coefficients, is_given: Bool[Array, " trials"]
) -> tuple[Float[Array, "trials inputs"], BankInputs]:
    inputs = view.inputs(X, TrialSubjects.single(jnp.float32(is_given)))
    return inputs.vectors.T * view.input_scales(inputs.energies)[None, :], inputs
