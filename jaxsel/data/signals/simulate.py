"""Simulated motor-imagery EEG, in which the informative channels and bands are known."""

import mne
import numpy as np
from jaxtyping import Float

RATE = 128
CHANNELS = (
    *("Fp1", "Fp2", "F3", "Fz", "F4", "T7", "C3", "Cz"),
    *("C4", "T8", "P3", "Pz", "P4", "O1", "Oz", "O2"),
)
RHYTHMS = {"mu": (8.0, 13.0), "beta": (16.0, 26.0)}
# Imagining a hand weakens the rhythms over the opposite motor cortex.
DESYNCHRONIZED = {"left": "C4", "right": "C3"}
IMAGERY_SECONDS = 3

_TRIAL_SECONDS = 4
_BACKGROUND_VOLTS = 10e-6
_RHYTHM_VOLTS = {"mu": 7e-6, "beta": 5e-6}
_AMPLITUDE_IN_IMAGERY = 0.68
_AMPLITUDE_JITTER = 0.2


def simulate_run(rng: np.random.Generator, n_trials: int) -> mne.io.RawArray:
    """Simulate a recording with a 1/f background, and `left` and `right` trials in random order."""
    trial_samples = _TRIAL_SECONDS * RATE
    n_samples = n_trials * trial_samples
    frequencies = np.fft.rfftfreq(n_samples, 1 / RATE)
    pink = 1 / np.sqrt(np.maximum(frequencies, 1))
    # A source common to all channels correlates them, as volume conduction does.
    own = _noise(rng, pink, len(CHANNELS))
    common = _noise(rng, pink, 1)
    signals = _BACKGROUND_VOLTS * (own + 0.5 * common)

    hands = rng.permutation(np.resize(list(DESYNCHRONIZED), n_trials))
    is_imagery = np.arange(trial_samples) < IMAGERY_SECONDS * RATE
    for hand, channel in DESYNCHRONIZED.items():
        dip = np.where(np.outer(hands == hand, is_imagery), _AMPLITUDE_IN_IMAGERY, 1)
        for rhythm, (low, high) in RHYTHMS.items():
            carrier = _noise(rng, ((frequencies >= low) & (frequencies < high)).astype(float), 1)
            envelope = dip * rng.lognormal(0, _AMPLITUDE_JITTER, (n_trials, 1))
            signals[CHANNELS.index(channel)] += (
                _RHYTHM_VOLTS[rhythm] * envelope.ravel() * carrier[0]
            )

    raw = mne.io.RawArray(signals, mne.create_info(list(CHANNELS), RATE, "eeg"), verbose="error")
    onsets = np.arange(n_trials) * _TRIAL_SECONDS
    return raw.set_annotations(mne.Annotations(onsets, IMAGERY_SECONDS, hands))


def _noise(
    rng: np.random.Generator, amplitudes: Float[np.ndarray, " frequencies"], count: int
) -> Float[np.ndarray, "count samples"]:
    """Return Gaussian noise of unit variance with this amplitude spectrum."""
    real, imaginary = rng.standard_normal((2, count, len(amplitudes)))
    noise = np.fft.irfft(amplitudes * (real + 1j * imaginary))
    return noise / noise.std(axis=1, keepdims=True)
