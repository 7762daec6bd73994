"""`cca` and `trca` beside plain canonical correlation, on simulated spellers and on real SSVEP.

Plain canonical correlation takes the largest one of a trial with three harmonics, and learns
nothing. It cannot name a rest class, so it is left out where there is one. A missed target fails.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
import scipy.linalg
from numpy import ndarray as Array

import jaxsel
from benchmarks.real_data import ssvep_store
from benchmarks.timing import machine, markdown

RATE, SEEDS, CLASSIFIERS = 250, 5, ("cca", "trca", "bank-ridge")
SPELLERS = {  # frequencies, seconds, blocks, channels, amplitude, and whether the phase is locked
    "5 lights 0.2 Hz apart, 4 s": (10 + 0.2 * np.arange(5), 4, 9, 4, 0.25, True),
    "12 lights 0.5 Hz apart, 1 s": (9.25 + 0.5 * np.arange(12), 1, 10, 8, 0.3, True),
    "The same, not locked in phase": (9.25 + 0.5 * np.arange(12), 1, 10, 8, 0.3, False),
    "40 lights 0.2 Hz apart, 1 s": (8 + 0.2 * np.arange(40), 1, 6, 9, 0.3, True),
}


def simulated(
    seed: int,
    hertz: Array,
    seconds: float,
    n_blocks: int,
    n_channels: int,
    amplitude: float,
    is_locked: bool,
) -> tuple[Array, Array]:
    """Return trials and their lights: three harmonics from one source, in mixed 1/f noise."""
    rng, times = np.random.default_rng(seed), np.arange(round(seconds * RATE)) / RATE
    y = np.concatenate([rng.permutation(len(hertz)) for _ in range(n_blocks)])
    phases = y * np.pi / 2 if is_locked else rng.uniform(0, 2 * np.pi, len(y))
    angles = 2 * np.pi * hertz[y, None] * times + phases[:, None]
    source = sum(np.sin(harmonic * angles) / harmonic**1.5 for harmonic in (1, 2, 3))
    spectrum = np.fft.rfft(rng.normal(size=(len(y), n_channels, len(times))))
    noise = np.fft.irfft(spectrum / np.sqrt(1 + np.fft.rfftfreq(len(times), 1 / RATE)), len(times))
    mixing = np.eye(n_channels) + 0.5 * rng.uniform(size=(n_channels, n_channels))
    pattern = rng.uniform(0.2, 1, (n_channels, 1))
    return 1e-5 * (mixing @ noise / noise.std() + 2 * amplitude * pattern * source[:, None]), y


def plain_cca(signals: Array, hertz: Array, rate: float) -> Array:
    """Return the light with which each trial has the largest canonical correlation."""
    signals = mne.filter.filter_data(signals, rate, 6, 45, method="iir", verbose=False)
    angles = 2 * np.pi * np.arange(signals.shape[-1]) / rate * np.arange(1, 4)[:, None]
    bases = [
        scipy.linalg.orth(np.r_[np.sin(one * angles), np.cos(one * angles)].T) for one in hertz
    ]
    own = np.linalg.qr((signals - signals.mean(axis=-1, keepdims=True)).mT)[0]
    return np.argmax([np.linalg.svd(own.mT @ one, compute_uv=False)[:, 0] for one in bases], axis=0)


def held_out(classifier: str, subject: object, groups: Array | None = None) -> float:
    selector = jaxsel.Selector(classifier=classifier)
    return jaxsel.evaluate(selector, subject.bank, subject.y, groups=groups).held_out.mean()


def simulated_scores(seed: int, hertz: Array, *others: float) -> list[float]:
    signals, y = simulated(seed, hertz, *others)
    events = np.c_[signals.shape[-1] * np.arange(len(y)), 0 * y, y]
    info = mne.create_info(signals.shape[1], RATE, "eeg")
    names = {f"{one:.2f}Hz": code for code, one in enumerate(hertz)}
    epochs = mne.EpochsArray(signals, info, events, event_id=names, verbose=False)
    (subject,) = jaxsel.prepare(epochs, {"bank": {"kinds": ["ssvep"]}}).values()
    plain = np.mean(plain_cca(signals, hertz, RATE) == y)
    return [plain, *(held_out(name, subject) for name in CLASSIFIERS)]


def main() -> None:
    warnings.simplefilter("ignore")
    scores = {
        f"Simulated: {name}": np.mean([simulated_scores(seed, *given) for seed in range(SEEDS)], 0)
        for name, given in SPELLERS.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        store = jaxsel.load(ssvep_store(Path(folder) / "ssvep.h5", bank={"kinds": ["ssvep"]}))
    real = [[held_out(one, own, own.sessions) for one in CLASSIFIERS] for own in store.values()]
    scores["Exoskeleton: 3 lights and rest, a new session"] = [np.nan, *np.mean(real, axis=0)]
    rows = [
        [name, *(f"{100 * one:.1f}".replace("nan", "") for one in own)]
        for name, own in scores.items()
    ]
    heading = ["Data", "Plain CCA", *(f"`{name}`" for name in CLASSIFIERS)]
    print(f"{machine('jax', 'scipy')}\n\n{markdown([heading, *rows])}")
    plain, _, with_templates, _ = next(iter(scores.values()))
    if with_templates < plain - 1e-9:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
