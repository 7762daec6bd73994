"""What a cohort's ridge weighs most, among a table's features or a montage's channels."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers.tangent_ridge import triangle
from jaxsel.transforms.alignment import FeatureSpace, TangentSpace
from jaxsel.selection.designs.cohort.pool import Cohort, Form, Searched, pool_of, regularized_solve, ridge
from jaxsel.selection.elimination import Importance, Steps

# The share dropped at once, of features and of a montage's channels, whose vectors cost far more.
TABLE_SHARE, MONTAGE_SHARE = 0.03, 0.12


def eliminate(
    shared: tuple[Cohort, Steps, float], run: tuple[Searched, Int[Array, " groups"]], form: Form
) -> Int[Array, " groups"]:
    (cohort, steps, alpha), (searched, order) = shared, run
    if cohort.X.ndim > 2:
        return steps.sort(order, _of_channels(cohort, searched, alpha, form))
    at_first = steps.is_left(order, steps.first)
    return steps.sort(order, _of_columns(cohort, searched, at_first, alpha, form))


def _of_columns(
    cohort: Cohort, searched: Searched, at_first: Bool[Array, " features"], alpha: float, form: Form
) -> Importance:
    """A column's vector does not depend on the others, so all steps share the pool."""
    space = cohort.space(1.0 * at_first, form)
    assert isinstance(space, FeatureSpace)
    trials = pool_of(cohort, searched, 1.0 * at_first, form).trials
    roots, shares = jnp.sqrt(trials.counts), trials.counts / trials.counts.sum()
    X = (trials.X - shares @ trials.X) * roots[:, None]
    signs = (trials.signs - (trials.signs @ shares)[:, None]) * roots
    gram, cross = X.T @ X if len(X) >= form.room else None, signs @ X

    def importance(is_left: Bool[Array, " features"]) -> Float[Array, " features"]:
        is_on = is_left[space.columns]
        if gram is None:
            slopes = regularized_solve((X * is_on) @ X.T, alpha, signs) @ X * is_on
        else:
            slopes = regularized_solve(gram * is_on * is_on[:, None], alpha, cross * is_on)
        return jnp.zeros(len(is_left)).at[space.columns].set(jnp.sum(slopes**2, axis=0))

    return importance


def _of_channels(cohort: Cohort, searched: Searched, alpha: float, form: Form) -> Importance:
    """The slopes form a symmetric matrix over a band's channels, whose rows' energies count."""

    def importance(is_left: Bool[Array, " features"]) -> Float[Array, " features"]:
        space = cohort.space(1.0 * is_left, form)
        assert isinstance(space, TangentSpace)
        trials = pool_of(cohort, searched, 1.0 * is_left, form).trials
        kernel = None if len(trials.X) >= trials.X.shape[1] else trials.X @ trials.X.T
        slopes = ridge(trials, alpha, kernel).slopes
        (places, lengths), (n_bands, n, _) = triangle(space.signals), space.signals.shape
        entries = slopes.reshape(len(slopes), n_bands, -1) * lengths / 2
        upper = jnp.zeros((len(slopes), n_bands, n * n)).at[:, :, places].set(entries)
        upper = upper.reshape(-1, n_bands, n, n)
        energies = jnp.sum((space.signals.mT @ (upper + upper.mT) @ space.signals) ** 2, (0, 3))
        return jnp.zeros(len(is_left)).at[space.features].add(energies)

    return importance
