"""What is done to a subject's trials before a subset's model sees them. It uses no labels."""

from typing import Literal, NamedTuple, TypeAlias, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxsel.representations import Representation
from jaxsel.search.kernel import AnyValues
from jaxsel.transforms.artifact_regression import Suspects
from jaxsel.transforms.sessions import Timeline

# The two checks for artifacts: with the suspects regressed out, and with nothing else.
ArtifactCheck: TypeAlias = Literal["without", "alone"]


class SessionAlignment(NamedTuple):
    """How a subset's channels are aligned from session to session."""

    references_itself: bool
    room: int  # for the kept features of a band


class Correction(NamedTuple):
    """An artifact check, and then the alignment of sessions. It is compiled in, and traced in
    float64."""

    representation: Representation
    check: ArtifactCheck | None = None
    alignment: SessionAlignment | None = None

    @property
    def is_idle(self) -> bool:
        """Whether it changes nothing. Whole suspect features alone are just another subset."""
        silences = self.check == "alone" and self.representation.has_partial_suspects
        return self.check != "without" and not silences and self.alignment is None

    def apply(
        self,
        X: Float[AnyValues, "trials features ..."],
        is_known: Bool[AnyValues, " trials"],
        timeline: Timeline | None,
        weights: Float[np.ndarray, " features"],
        suspects: Suspects | None,
    ) -> Float[np.ndarray, "trials features ..."]:
        """Correct all trials, by what the known ones show."""
        representation, values = self.representation, jnp.asarray(X)
        if suspects is not None and self.check == "without":
            known = jnp.asarray(is_known)
            values = representation.without_suspects(values, known, suspects)
        if suspects is not None and self.check == "alone":
            values = representation.only_suspects(values, suspects)
        if self.alignment is None or timeline is None:
            return cast(np.ndarray, values)
        exact = cast(np.ndarray, values.astype(float))
        follower = representation.fit_follower(exact, timeline.is_known, weights, *self.alignment)
        return follower.follow(exact, timeline)
