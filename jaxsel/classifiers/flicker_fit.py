"""Fit `cca` and `trca`: find the lights, learn the filters, and weigh the scores."""

from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.base import (
    Decisions,
    Fit,
    Memory,
    Model,
    OneHot,
    Rows,
    Sizes,
    Trainer,
    Weights,
    against_first,
)
from jaxsel.classifiers.flicker_scores import (
    N_HARMONICS,
    Scores,
    Signals,
    Spectrum,
    Templates,
    canonical_scores,
    filtered_scores,
    filters_for,
)
from jaxsel.classifiers.linalg import invert_positive_definite, matmul
from jaxsel.classifiers.montage import derivations
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.classifiers.subset import Subset

# A frequency that no name tells is looked for among so many.
_N_CANDIDATES = 1024
# A class has no frequency if its best stands out by less than this share of the other classes', or
# by less than so many times its median frequency, as chance would let it.
_LEAST_RESPONSE, _BY_CHANCE = 0.3, 7
# Lights leak into each other's scores unless they differ by so many cycles over a trial.
_CYCLES_APART = 1.5
_NEWTON_STEPS, _PRIOR, _LEAST_WEIGHT = 10, 0.5, 1e-3
_TINY = 1e-12


class Lights(NamedTuple):
    """What a fold's training trials tell, whichever channels are kept."""

    hertz: Float[Array, " classes"]  # 0 for rest
    tilt: Float[Array, " coefficients"]
    references: Float[Array, "classes waves coefficients"]


@traced
class FlickerScores(Model):
    """A fitted `CCA` or `TRCA`."""

    columns: Int[Array, " kept"]
    montage: Float[Array, "signals kept"]
    lights: Lights
    filters: Float[Array, "signals signals"]  # that pass most of what follows the lights
    templates: Templates | None
    regularization: Float[ArrayLike, ""]
    offsets: Float[Array, "classes terms"]
    weights: Float[Array, " terms"]
    first: int = static()  # of the narrow bands, among the bank's coefficients

    def decide(self, X: Signals) -> Decisions:
        signals = self.signals(X)
        along = jnp.einsum("tsk,cwk->tscw", signals, self.lights.references, precision="highest")
        return self.decisions(self.terms(signals, along))

    def signals(self, X: Signals) -> Signals:
        tilt = self.lights.tilt
        kept = X[:, self.columns, self.first : self.first + len(tilt)] * tilt[None, None]
        return matmul(self.montage[None], kept)

    def terms(
        self, signals: Signals, along: Array, members: Scores | None = None
    ) -> Float[Array, "trials classes terms"]:
        """Return each class's scores, and last a 1 for the class that has no light."""
        scores = [canonical_scores(signals, along, self.regularization)]
        scores += list(filtered_scores(signals, along, self.filters))
        scores += [] if self.templates is None else [self.templates.scores(signals, members)]
        is_rest = jnp.broadcast_to(self.lights.hertz == 0, scores[0].shape)
        return jnp.stack([*(each * ~is_rest for each in scores), 1.0 * is_rest], axis=-1)

    def decisions(self, terms: Float[Array, "trials classes terms"]) -> Decisions:
        return against_first(matmul(terms - self.offsets[None], self.weights).T)


class _FlickerFold(NamedTuple):
    lights: Lights
    along: Float[Array, "trials channels classes waves"]  # each channel's, along the references


@traced
class FlickerTrainer(Trainer):
    """Trains a `CCA` or a `TRCA`."""

    spectrum: Spectrum
    hertz: Float[ArrayLike, " classes"]
    regularization: Float[ArrayLike, ""]
    class_weights: ClassWeights
    first: int = static()
    finds_frequencies: bool = static()
    has_templates: bool = static()
    is_own_reference: bool = static()
    n_kept: int = static(default=0)

    merges_candidates: ClassVar[bool] = False

    def sized(self, sizes: Sizes) -> Self:
        return self.replace(n_kept=sizes.closely_kept)

    def prepare_fold(
        self, X: Signals, one_hot: OneHot, rows: Rows, validation: Rows, tested: Array
    ) -> _FlickerFold:
        X = X[:, :, self.first : self.first + np.size(self.spectrum.terms)]
        tilt, hertz = self.spectrum.tilt(X, rows), jnp.asarray(self.hertz)
        X = X * tilt[None, None]
        if self.finds_frequencies:
            hertz = self._found_frequencies(X, one_hot, rows)
        references = self.spectrum.references(hertz, tilt)
        along = jnp.einsum("tsk,cwk->tscw", X, references, precision="highest")
        return _FlickerFold(Lights(hertz, tilt, references), along)

    def fit(self, X: Signals, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        tested = jnp.zeros(1, int)
        fold = self.prepare_fold(X, one_hot, rows, rows, tested)
        return self.validate_rows(fold, one_hot, weights, rows, X, tested)[1]

    def validate_rows(
        self,
        fold: _FlickerFold,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        X: Signals,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, Fit]:
        subset, none = Subset.gather(weights, self.n_kept), jnp.zeros(0)
        is_real = subset.weights != 0
        montage = derivations(is_real[None], self.is_own_reference)[0].astype(jnp.float32)
        parts = subset.columns, montage, fold.lights
        model = FlickerScores(*parts, none, None, self.regularization, none, none, self.first)
        signals, members = model.signals(X), one_hot * rows[:, None]
        along = jnp.einsum(
            "sk,tkcw->tscw", montage, fold.along[:, subset.columns], precision="highest"
        )
        excess = _contrasts(one_hot, rows) * jnp.sum(members, axis=0, keepdims=True)
        following = jnp.einsum("tc,tscw,tucw->su", excess, along, along, precision="highest")
        model = replace(model, filters=filters_for(signals, rows, following, self.regularization))
        if self.has_templates:
            model = replace(
                model, templates=Templates.of(signals, one_hot, rows, self.regularization)
            )
        terms = model.terms(signals, along, members)
        offsets = self._usual_terms(terms, members, fold.lights.hertz)
        counts = rows * self.class_weights.of_trials(one_hot, rows)
        factors = _likeliest_weights(terms - offsets[None], one_hot, counts)
        model = replace(model, offsets=offsets, weights=factors)
        return model.decisions(terms[tested]), Fit(model, jnp.all(jnp.isfinite(factors)))

    def responses(self, X: Signals, one_hot: OneHot, rows: Rows) -> Float[Array, " channels"]:
        """Return how much more of each channel's power follows a light when that is looked at."""
        fold = self.prepare_fold(X, one_hot, rows, rows, jnp.zeros(1, int))
        powers = jnp.sum(fold.along**2, axis=3)
        shares = powers / (jnp.sum(X**2, axis=2, keepdims=True) + _TINY)
        return jnp.einsum("tsc,tc->s", shares, _contrasts(one_hot, rows), precision="highest")

    def _found_frequencies(
        self, X: Signals, one_hot: OneHot, rows: Rows
    ) -> Float[Array, " classes"]:
        """Give each class without a frequency the one at which its trials have most power beside
        the others'. The class that stands out least may be rest."""
        low, high = jnp.asarray(self.spectrum.edges)
        candidates, given = jnp.linspace(low, high, _N_CANDIDATES), jnp.asarray(self.hertz)
        waves = self.spectrum.waves(candidates).reshape(2 * _N_CANDIDATES, -1)

        def shares_of(trial: Float[Array, "channels coefficients"]) -> Array:
            powers = matmul(trial, waves.T) ** 2 / (
                jnp.sum(trial**2, axis=1, keepdims=True) + _TINY
            )
            return jnp.sum(powers.reshape(len(trial), -1, 2), axis=(0, 2))

        excess = matmul(_contrasts(one_hot, rows).T, lax.map(shares_of, X))
        doubled = jax.vmap(lambda own: jnp.interp(2 * candidates, candidates, own, right=0))(excess)
        excess += jnp.minimum(doubled, excess).clip(0)  # A harmonic alone makes no fundamental.
        peaks, is_open = jnp.max(excess, axis=1), jnp.isnan(given)
        is_weakest = jnp.arange(len(peaks)) == jnp.argmin(jnp.where(is_open, peaks, jnp.inf))
        by_chance = _BY_CHANCE * jnp.median(jnp.abs(excess), axis=1)
        is_faint = peaks < jnp.maximum(_LEAST_RESPONSE * jnp.median(peaks), by_chance)
        is_rest = is_weakest & is_faint & jnp.all(given != 0)
        return jnp.where(is_open, candidates[jnp.argmax(excess, axis=1)] * ~is_rest, given)

    def _usual_terms(
        self, terms: Float[Array, "trials classes terms"], members: Scores, hertz: Array
    ) -> Float[Array, "classes terms"]:
        """Return each light's mean scores while a distant one is looked at, or else one mean for
        all."""
        is_light: Bool[Array, " classes"] = hertz > 0
        is_far = jnp.abs(hertz[:, None] - hertz[None, :]) * self.spectrum.seconds >= _CYCLES_APART
        counts = matmul(members, 1.0 * is_far)
        is_possible = jnp.all(jnp.any(counts > 0, axis=0) | ~is_light)
        counts = jnp.where(is_possible, counts, jnp.sum(members, axis=1, keepdims=True))
        means = jnp.sum(counts[:, :, None] * terms, axis=0) / (
            jnp.sum(counts, axis=0)[:, None] + _TINY
        )
        common = jnp.mean(means, axis=0, where=is_light[:, None], keepdims=True)
        return jnp.where(is_possible, means, common) * is_light[:, None]

    def work(self, n_trials: int) -> int:
        """Count the multiplications of one candidate on one fold."""
        n_classes, n_values = np.size(self.hertz), np.size(self.spectrum.terms)
        per_signal = (2 * self.n_kept + 2 * n_classes) * n_values
        return n_trials * self.n_kept * (per_signal + 2 * N_HARMONICS * n_classes * 4 * self.n_kept)

    def memory(self, sizes: Sizes) -> Memory:
        n_waves, n_values = 2 * N_HARMONICS * sizes.classes, np.size(self.spectrum.terms)
        per_fit = sizes.trials * (
            4 * self.n_kept * (n_values + n_waves) + 2 * N_HARMONICS * n_waves
        )
        return Memory(per_fit, per_fold=sizes.trials * sizes.features * (n_waves + n_values))


def _contrasts(one_hot: OneHot, rows: Rows) -> Scores:
    """Return weights that give a mean over a class's trials, less that over all others."""
    own, others = one_hot * rows[:, None], (1 - one_hot) * rows[:, None]
    return own / (own.sum(axis=0, keepdims=True) + _TINY) - others / (
        others.sum(axis=0, keepdims=True) + _TINY
    )


def _likeliest_weights(
    terms: Float[Array, "trials classes terms"], one_hot: OneHot, rows: Rows
) -> Float[Array, " terms"]:
    """Fit the few weights that all classes share, by Newton's method on a softmax's likelihood. No
    score may count against its class."""
    scales = jnp.sqrt(matmul(rows, jnp.var(terms, axis=1)) / jnp.sum(rows)) + _TINY
    scaled = (terms / scales[None, None]).transpose(2, 0, 1)
    lowest = jnp.zeros(len(scales)).at[0].set(_LEAST_WEIGHT).at[-1].set(-jnp.inf)

    def step(number: Int[Array, ""], weights: Array) -> Array:
        chances = jax.nn.softmax(jnp.sum(weights[:, None, None] * scaled, axis=0), axis=1)
        centred = scaled - jnp.sum(chances[None] * scaled, axis=2, keepdims=True)
        centred = centred.reshape(len(scales), -1)
        gradient = matmul(centred, (one_hot * rows[:, None]).ravel()) - _PRIOR * weights
        curvature = matmul(centred * (chances * rows[:, None]).ravel()[None], centred.T)
        is_free = (weights > lowest) | (gradient > 0)
        curvature = curvature * is_free[:, None] * is_free[None, :] + _PRIOR * jnp.eye(len(scales))
        change = matmul(invert_positive_definite(curvature), gradient * is_free)
        longest = 0.8**number  # A full step can overshoot where the scores have heavy tails.
        return jnp.maximum(
            weights + change * longest / jnp.maximum(jnp.abs(change).max(), longest), lowest
        )

    return lax.fori_loop(0, _NEWTON_STEPS, step, jnp.zeros(len(scales)).at[0].set(0.5)) / scales
