"""A criterion that the user wrote, as one of the search's measures."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Shaped

from jaxsel.base.checks import InputError, look_up
from jaxsel.base.user_code import UserCode
from jaxsel.classifiers.base import Decisions, OneHot, Rows
from jaxsel.search.criteria import BY_NAME, Measure, Score, by_class

# A name, or a function of a fold's classes, scores and weights.
Criterion: TypeAlias = str | Callable[..., Any]
# A value that is not finite becomes this score. Its candidate then wins, which shows the fault.
_MARK = 1e24
_MOST_SOUND = 1e16


class OwnCriterion(UserCode):
    """A user's `function(y, scores, weights)`, which gets a column of scores for each class."""

    def __call__(self, decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
        scores = by_class(decisions)
        with self.blamed(), jax.numpy_rank_promotion("allow"):
            value = jnp.asarray(self.target(jnp.argmax(one_hot, axis=1), scores.T, rows))
            if value.shape:
                raise InputError(f"it must return one number, but returned shape {value.shape}")
        return jnp.where(jnp.isfinite(value), value.astype(jnp.float32), _MARK)


def chosen_criterion(choice: Criterion) -> Measure:
    return OwnCriterion(choice) if callable(choice) else look_up("criterion", choice, BY_NAME)


def with_faults(
    causes: Shaped[np.ndarray, " runs"], criterion: Measure, scores: Float[np.ndarray, " runs"]
) -> Shaped[np.ndarray, " runs"]:
    """Give a cause to the runs whose best score shows that a user's criterion was not finite."""
    if not isinstance(criterion, OwnCriterion):
        return causes
    said = f"the criterion {criterion.name} gave NaN or an infinite value"
    return np.where(scores > _MOST_SOUND, said, causes).astype(object)
