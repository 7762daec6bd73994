"""Simulated EEG with a planted rhythm, flicker, potential or gaze, and its banks."""

import mne
import numpy as np

import jaxsel

RATE, CHANNELS = 80, ["Fp1", "Fp2", "C3", "C4", "O1", "O2"]
TIMES = np.arange(-RATE // 2, 2 * RATE) / RATE
# One shape for most tests, since each compiles for many seconds.
RECIPE = {"bank": {"bands": [8, 14, 20, 28], "windows": [0, 1, 2]}}
FLICKER_RECIPE = {"epochs": {"start": 0, "stop": 2}, "bank": {"kinds": ["ssvep"], "ssvep": [8, 36]}}


def signals(planted, y, seed=0):
    """Each source reaches the other channels too. They are in microvolts."""
    rng = np.random.default_rng(seed)
    sources = rng.standard_normal((len(y), len(CHANNELS), len(TIMES)))
    phases, trials = rng.uniform(0, 2 * np.pi, (len(y), 1)), np.arange(len(y))
    if planted == "rhythm":  # At C3 or C4, at 11 Hz, in the first second.
        burst = 1.5 * np.sin(2 * np.pi * 11 * TIMES + phases)
        sources[trials, 2 + y] += burst * (abs(TIMES - 0.5) < 0.5)
    if planted == "flicker":
        hertz = np.array([13, 17, 21])[y, None]
        sources[:, 4] += 0.7 * np.sin(2 * np.pi * hertz * TIMES + phases)
    if planted == "potential":
        sources[:, 5] += 1.5 * y[:, None] * np.exp(-(((TIMES - 0.4) / 0.1) ** 2))
    if planted == "gaze":
        sides = (2 * y[:, None] - 1) * rng.uniform(2, 4, (len(y), 1)) * (TIMES > 0.2)
        sources += sides[:, None] * np.array([1, -1, 0.3, -0.3, 0.1, -0.1])[:, None]
    return 10 * (np.eye(len(CHANNELS)) + 0.05) @ sources


def as_epochs(microvolts, y, channels=CHANNELS):
    events = np.c_[400 * np.arange(len(y)), np.zeros(len(y), int), y + 1]
    info = mne.create_info(list(channels), RATE, "eeg")
    return mne.EpochsArray(1e-6 * microvolts, info, events, TIMES[0], verbose="error")


def labels(n_trials=48, n_classes=2, seed=0):
    return np.random.default_rng(seed).permutation(np.arange(n_trials) % n_classes)


def epochs(planted, n_trials=48, n_classes=2, seed=0):
    y = labels(n_trials, n_classes, seed)
    return as_epochs(signals(planted, y, seed), y)


def subject(planted, recipe=RECIPE, **options):
    return jaxsel.prepare(epochs(planted, **options), recipe)["subject"]
