"""Find the epochs that share samples, in files that do not say where theirs were cut."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, UInt64

from jaxsel.data.signals.blocks import Spans

N_CHANNELS = 4  # are enough to tell
FAR = 2**32  # more samples than any recording has
_N_BITS = 64
_FEWEST_SAMPLES = 8
# A pattern that is found more often than this says nothing, as in a flat or a periodic signal.
_MOST_MATCHES = 300


def spans_of(epochs: Float[np.ndarray, "trials channels samples"]) -> Spans:
    """Place epochs that share samples beside each other, and the others far apart. Each may have
    its own offset and scale, and they may come in any order."""
    n_trials, _, n_samples = epochs.shape
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(n_trials)]
    for later, earlier, shift in _matches(epochs):
        neighbours[earlier].append((later, shift))
        neighbours[later].append((earlier, -shift))
    starts: dict[int, int] = {}
    for first in range(n_trials):
        waiting = [(first, first * FAR)]
        while waiting:
            trial, start = waiting.pop()
            if trial not in starts:
                starts[trial] = start
                waiting += [(other, start + shift) for other, shift in neighbours[trial]]
    return np.array([starts[trial] for trial in range(n_trials)])[:, None] + [0, n_samples]


def _matches(
    epochs: Float[np.ndarray, "trials channels samples"],
) -> Iterator[tuple[int, int, int]]:
    """Yield each epoch with another that holds its start, and the sample at which that does."""
    patterns = _patterns(epochs)
    keys = np.unique(patterns[:, 0])
    is_key = keys[np.searchsorted(keys, patterns).clip(max=len(keys) - 1)] == patterns
    places: dict[int, list[tuple[int, int]]] = {}
    for trial, shift in np.argwhere(is_key).tolist():
        places.setdefault(int(patterns[trial, shift]), []).append((shift, trial))
    for later, key in enumerate(patterns[:, 0].tolist()):
        found = sorted(places[key]) if len(places[key]) <= _MOST_MATCHES else []
        for shift, earlier in found:
            shared = epochs[earlier, :, shift:], epochs[later, :, : epochs.shape[2] - shift]
            if earlier != later and _are_the_same(*shared):
                yield later, earlier, shift
                if shift:  # The nearest is enough to link a chain.
                    break


def _patterns(
    epochs: Float[np.ndarray, "trials channels samples"],
) -> UInt64[np.ndarray, "trials places"]:
    """Return a fingerprint at each sample: a bit for each rise or fall within the next fifth of an
    epoch, or less."""
    _, n_channels, n_samples = epochs.shape
    n_steps = min(_N_BITS // n_channels, n_samples // 5)
    stride = max(n_samples // (16 * max(n_steps, 1)), 1)
    rises = epochs[..., stride:] > epochs[..., :-stride]
    n_places = n_samples - n_steps * stride
    patterns = np.zeros((len(epochs), n_places), np.uint64)
    for channel, step in np.ndindex(n_channels, n_steps):
        patterns <<= np.uint64(1)
        patterns |= rises[:, channel, step * stride :][:, :n_places]
    return patterns


def _are_the_same(
    first: Float[np.ndarray, "channels samples"], second: Float[np.ndarray, "channels samples"]
) -> bool:
    """Whether two signals' steps correlate all but perfectly. Drift cannot make steps alike."""
    if first.shape[1] < _FEWEST_SAMPLES:
        return False
    a, b = (each - each.mean(axis=1, keepdims=True) for each in np.diff([first, second]))
    sizes = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
    return bool(sizes.any() and np.all(np.sum(a * b, axis=1) >= 0.9999 * sizes))
