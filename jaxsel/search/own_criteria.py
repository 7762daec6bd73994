"""A criterion that the user wrote, as one of the search's measures."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped

from jaxsel.base.checks import InputError, look_up
from jaxsel.base.user_code import UserCode
from jaxsel.classifiers.base import Decisions, OneHot, Rows
from jaxsel.classifiers.solvers.least_squares import signs_of
from jaxsel.search.criteria import OF_CLASSES, OF_TARGETS, Measure, Score, by_class

# A name, or a function of a fold's classes, scores and weights.
Criterion: TypeAlias = str | Callable[..., Any]
# A value that is not finite becomes this score. Its candidate then wins, which shows the fault.
_MARK = 1e24
_MOST_SOUND = 1e16


class OwnCriterion(UserCode):
    """A user's `function(y, scores, weights)`, which gets a column of scores for each class."""

    def __call__(self, decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
        y, scores = self.arguments(decisions, one_hot)
        with self.blamed(), jax.numpy_rank_promotion("allow"):
            value = jnp.asarray(self.target(y, scores, rows))
            if value.shape:
                raise InputError(f"it must return one number, but returned shape {value.shape}")
        return jnp.where(jnp.isfinite(value), value.astype(jnp.float32), _MARK)

    def arguments(self, decisions: Decisions, one_hot: OneHot) -> tuple[Array, Array]:
        return jnp.argmax(one_hot, axis=1), by_class(decisions).T


class OwnTargetCriterion(OwnCriterion):
    """The same for a continuous target, whose values and predictions come as standard scores."""

    def arguments(self, decisions: Decisions, one_hot: OneHot) -> tuple[Array, Array]:
        return signs_of(one_hot)[0], decisions[0]


def chosen_criterion(choice: Criterion, has_target: bool = False) -> Measure:
    if callable(choice):
        return OwnTargetCriterion(choice) if has_target else OwnCriterion(choice)
    return look_up("criterion", choice, OF_TARGETS if has_target else OF_CLASSES)


def with_faults(
    causes: Shaped[np.ndarray, " runs"], criterion: Measure, scores: Float[np.ndarray, " runs"]
) -> Shaped[np.ndarray, " runs"]:
    """Give a cause to the runs whose best score shows that a user's criterion was not finite."""
    if not isinstance(criterion, OwnCriterion):
        return causes
    said = f"the criterion {criterion.name} gave NaN or an infinite value"
    return np.where(scores > _MOST_SOUND, said, causes).astype(object)
