"""Calibrate a person from the cohort's model, or from their own trials if those contradict it.

The same code serves NumPy's arrays on the host and JAX's on the device, both in float64.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxsel.transforms.matrices import eigh
from jaxsel.transforms.planes import Labelled, Outputs, Planes, Vectors, adapted

# That of a ridge on one person's standardized trials.
_OWN_STRENGTH = 50
# The trials must be about 20 times as likely under the person's own start as under the cohort's.
_CLEARLY = 3
_TINY = 1e-9


def calibrated(
    start: Planes,
    trials: Labelled,
    strength: Float[np.ndarray, ""] | float,
    n_inputs: Int[np.ndarray, ""] | int,
) -> Planes:
    """Return the person's model. Without a labelled trial, that is the start.

    Where the cohort's model predicts a class worse than a constant does, the person's own start
    regresses that class on all of the model's outputs. This undoes swapped labels, and gives next
    to nothing if the model tells nothing. It is taken, with a weak hold on the person's model, if
    its marginal likelihood is clearly above the cohort's, and above a constant's.
    """
    xp = trials.X.__array_namespace__()
    counts = trials.counts
    X = xp.where(trials.labels[:, None] >= 0, trials.X, 0)
    shares = counts / counts.sum().clip(_TINY)
    roots = xp.sqrt(counts)
    centre = shares @ X
    offsets = trials.signs @ shares
    X = (X - centre) * roots[:, None]
    signs = (trials.signs - offsets[:, None]) * roots
    decisions = start.slopes @ X.T
    is_misfit = _squares(signs - decisions) > _squares(signs)

    values, axes = eigh(decisions @ decisions.T)
    inverse = (axes / (values + 1e-3 * values[-1] + _TINY)) @ axes.T
    slopes = signs @ decisions.T @ inverse @ start.slopes
    own = Planes(
        xp.where(is_misfit[:, None], slopes, start.slopes),
        xp.where(is_misfit, offsets - slopes @ centre, start.intercepts),
    )
    own_strength = xp.minimum(strength, _OWN_STRENGTH)

    errors = xp.stack([signs - decisions, signs - own.slopes @ X.T, signs])
    strengths = xp.stack([xp.asarray(strength), own_strength, xp.asarray(np.inf)])
    by_output = _log_evidence(X, errors, strengths, counts, n_inputs)
    of_cohort, of_own, of_constant = xp.where(is_misfit, by_output, 0).sum(axis=1)
    # Each factor of the regression gains a half by chance.
    of_own -= is_misfit.sum() * max(len(signs) - 1, 1) / 2
    is_own = (of_own > of_cohort + _CLEARLY) & (of_own > of_constant)

    chosen = Planes._make(xp.where(is_own, *pair) for pair in zip(own, start, strict=True))
    planes = adapted(chosen, trials, xp.where(is_own, own_strength, strength)[None], n_inputs)
    return Planes(planes.slopes[0], planes.intercepts[0])


def _log_evidence(
    X: Vectors,
    errors: Outputs,
    strengths: Float[np.ndarray, " models"],
    counts: Float[np.ndarray, " trials"],
    n_inputs: Int[np.ndarray, ""] | int,
) -> Float[np.ndarray, "models outputs"]:
    """Return the log marginal likelihood of a ridge on each start's errors, up to a constant. X and
    the errors are centred and weighted, and the noise has the size that fits best."""
    xp = X.__array_namespace__()
    n_trials = (counts > 0).sum()
    X = X * xp.sqrt(counts.sum() * n_inputs / (X**2).sum().clip(_TINY))
    is_tall = len(X) >= X.shape[1]
    values, axes = eigh(X.T @ X if is_tall else X @ X.T)
    values = values.clip(0)
    along = (errors @ X @ axes) ** 2 if is_tall else (errors @ axes) ** 2 * values
    explained = (along / (values + strengths[:, None, None])).sum(axis=-1)
    left = (_squares(errors) - explained).clip(_TINY)
    complexity = xp.log1p(values / strengths[:, None]).sum(axis=-1, keepdims=True)
    # Trials of unequal weight tell as much as fewer equal ones.
    worth = counts.sum() ** 2 / (n_trials * (counts**2).sum()).clip(_TINY)
    return -worth * ((n_trials - 1) * xp.log(left) + complexity) / 2


def _squares(values: Outputs) -> Float[np.ndarray, "*models outputs"]:
    return (values**2).sum(axis=-1)
