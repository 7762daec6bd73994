"""Simulated recordings of the size of the README's example, and the store made from them."""

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

import jaxsel

# PhysioNet's, with those that a small cap needs first.
_CHANNELS = """
    C3 C4 Cz Pz Fp1 Fp2 F7 F8 T7 T8 Fz Oz FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C1 C2 C6 CP5 CP3 CP1 CPz
    CP2 CP4 CP6 Fpz AF7 AF3 AFz AF4 AF8 F5 F3 F1 F2 F4 F6 FT7 FT8 T9 T10 TP7 TP8 P7 P5 P3 P1 P2 P4
    P6 P8 PO7 PO3 POz PO4 PO8 O1 O2 Iz
""".split()  # noqa: SIM905
_RATE, _RUNS, _TRIALS_PER_RUN, _TRIAL_SECONDS = 160, (4, 8, 12), 15, 5


class Cohort(NamedTuple):
    n_subjects: int
    n_channels: int


def write_store(path: Path, cohort: Cohort) -> None:
    """Prepare simulated subjects by the README's recipe."""
    rng = np.random.default_rng(0)
    subjects = {
        f"S{number + 1:03}": {run: _recording(rng, cohort.n_channels) for run in _RUNS}
        for number in range(cohort.n_subjects)
    }
    jaxsel.prepare(subjects, "physionet_bank", output=path)


def _recording(rng: np.random.Generator, n_channels: int) -> mne.io.RawArray:
    """Noise, with a rhythm of 11 Hz at C3 and C4 that is weaker opposite the imagined hand."""
    classes = rng.permutation(np.arange(_TRIALS_PER_RUN) % 2)
    times = np.arange(_TRIAL_SECONDS * _RATE) / _RATE
    signals = rng.standard_normal((n_channels, len(classes), len(times)))
    amplitudes = rng.lognormal(0, 0.2, (2, len(classes))) * np.where([classes, 1 - classes], 0.7, 1)
    phases = rng.uniform(0, 2 * np.pi, (2, len(classes), 1))
    signals[:2] += amplitudes[..., None] * np.sin(2 * np.pi * 11 * times + phases)
    info = mne.create_info(_CHANNELS[:n_channels], _RATE, "eeg")
    raw = mne.io.RawArray(1e-5 * signals.reshape(n_channels, -1), info, verbose="error")
    onsets = 0.75 + _TRIAL_SECONDS * np.arange(len(classes))
    return raw.set_annotations(mne.Annotations(onsets, 4, [f"T{each + 1}" for each in classes]))
