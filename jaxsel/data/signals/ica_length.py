"""The least length of signal that the ICA of electrode selection needs, for its reader and its
search."""

import math

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError

_SAMPLES_PER_WEIGHT = 3
_FEWEST_SECONDS = 5


def fewest_samples(n_channels: int, rate: float) -> int:
    return max(_SAMPLES_PER_WEIGHT * n_channels**2, round(_FEWEST_SECONDS * rate))


def check_length(signals: Float[np.ndarray, "channels samples"], rate: float) -> None:
    n_channels, n_samples = signals.shape
    if n_samples < (needed := fewest_samples(n_channels, rate)):
        raise InputError(
            f"{n_samples / rate:.4g} s are too short for the ICA of {n_channels} channels, which "
            f"needs {math.ceil(needed / rate)} s at {rate:g} Hz"
        )
