"""Remove artifact components, found by extended Infomax ICA."""

from functools import partial
from inspect import signature
from typing import NamedTuple

import mne
import numpy as np
import scipy.signal
import scipy.stats
from jaxtyping import Float
from pydantic import Field
from threadpoolctl import threadpool_limits

from jaxsel.base.checks import InputError, naming_damage
from jaxsel.data.features.base import Signals
from jaxsel.data.recipes.section import Section, check_below_nyquist
from jaxsel.data.signals.filters import filtered

# Slow drifts would take the components for themselves. Only the copy that is fitted loses them.
_HIGH_PASS_HZ = 1.0
_MOST_SAMPLES = 50_000
_SAMPLES_PER_WEIGHT = 5
_NO_VARIANCE = 1e-10
_naming_failure = partial(
    naming_damage, "ICA failed", "check input.unit, or exclude channels with spikes", ValueError
)
# MNE renamed it.
SEED_ARGUMENT = (
    "rng" if "rng" in signature(mne.preprocessing.infomax).parameters else "random_state"
)


class Cleaning(NamedTuple):
    matrix: Float[np.ndarray, "channels channels"]
    removed: list[str]


class ICA(Section):
    """A recipe's settings for removing artifacts by ICA.

    A component is an artifact if it correlates with an EOG channel by more than `correlation`, or,
    where there is no such channel, if its excess kurtosis is above `kurtosis`.
    """

    correlation: float = Field(default=0.5, gt=0, le=1)
    kurtosis: float = Field(default=10.0, gt=0)
    max_removed: int = Field(default=2, ge=1)
    seed: int = Field(default=0, ge=0, lt=2**32)

    def fit(self, brain: Signals, eyes: Signals, rate: float, channels: list[str]) -> Cleaning:
        check_below_nyquist("the ICA's high-pass", _HIGH_PASS_HZ, rate, may_reach=False)
        high_pass = scipy.signal.butter(2, _HIGH_PASS_HZ, "highpass", fs=rate, output="sos")
        samples = np.hstack(list(filtered(np.concatenate([brain, eyes], axis=1), high_pass)))
        samples = samples[:, :: -(-samples.shape[1] // _MOST_SAMPLES)]
        X, eog = np.split(samples - samples.mean(axis=1, keepdims=True), [len(channels)])
        # A reference or bridged channels leave directions with no variance, which are left out.
        with _naming_failure():
            variances, axes = np.linalg.eigh(X @ X.T / X.shape[1])
        kept = variances > _NO_VARIANCE * variances.max()
        if kept.sum() < 2:
            raise InputError("ICA needs at least two independent channels")
        if samples.shape[1] < (needed := min(_SAMPLES_PER_WEIGHT * kept.sum() ** 2, 20_000)):
            raise InputError(
                f"ICA of {kept.sum()} sources needs {needed} training samples, not {X.shape[1]}; "
                "give more trials or fewer channels"
            )
        whitening = (axes[:, kept] / np.sqrt(variances[kept])).T
        # Its products are tiny, and threads only slow them down.
        with threadpool_limits(1), _naming_failure():
            rotation = mne.preprocessing.infomax(
                (whitening @ X).T, extended=True, verbose="error", **{SEED_ARGUMENT: self.seed}
            )
        unmixing = rotation @ whitening
        mixing = np.linalg.pinv(unmixing)
        sources = unmixing @ X
        if len(eog):
            correlations = np.corrcoef(sources, eog)[: len(sources), len(sources) :]
            name = "EOG correlation"
            scores = np.abs(correlations).max(1)
            limit = self.correlation
        else:
            name = "kurtosis"
            scores = scipy.stats.kurtosis(sources, axis=1)
            limit = self.kurtosis
        worst = np.argsort(-scores)[: min(self.max_removed, len(sources) - 1)]
        worst = worst[scores[worst] > limit]
        strongest = np.array(channels)[np.abs(mixing).argmax(axis=0)]
        return Cleaning(
            np.eye(len(channels)) - mixing[:, worst] @ unmixing[worst],
            [f"{name} {scores[each]:.2f}, strongest at {strongest[each]}" for each in worst],
        )
