"""What is done to a subject's trials before a subset's model sees them. It uses no labels."""

from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxsel.data.bank import Cells
from jaxsel.transforms.sessions import Following, Timeline
from jaxsel.search.kernel import AnyValues
from jaxsel.selection.artifacts import Suspects
from jaxsel.selection.regression import only_suspects, without_suspects

# The two checks for artifacts: with the suspects regressed out, and with nothing else.
Check: TypeAlias = Literal["without", "alone"]


class Correction(NamedTuple):
    """It is compiled in, and traced in float64."""

    cells: Cells | None
    check: Check | None = None
    following: Following | None = None

    @property
    def is_idle(self) -> bool:
        """Outside a bank, the suspects alone are just another subset."""
        has_check = self.check == "without" or (self.check == "alone" and self.cells is not None)
        return not has_check and self.following is None

    def of(
        self,
        X: Float[AnyValues, "trials features ..."],
        is_known: Bool[AnyValues, " trials"],
        timeline: Timeline | None,
        weights: Float[np.ndarray, " features"],
        suspects: Suspects | None,
    ) -> Float[np.ndarray, "trials features ..."]:
        values = jnp.asarray(X)
        if suspects is not None and self.check == "without":
            values = without_suspects(
                values.astype(float), jnp.asarray(is_known), suspects, self.cells
            )
        if suspects is not None and self.check == "alone" and self.cells is not None:
            values = only_suspects(values, suspects, self.cells)
        if self.following is None or timeline is None:
            return values  # type: ignore[return-value]
        return self.following.followed(values.astype(float), timeline, weights)  # type: ignore[arg-type]
