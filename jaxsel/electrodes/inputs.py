"""Check the signals that electrodes are selected on, and say where they are wrong."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError, listed, located, number
from jaxsel.data.signals.ica_length import check_length
from jaxsel.data.signals.recording import numbered_channels
from jaxsel.electrodes.basis import HIGHEST_HZ
from jaxsel.electrodes.infomax import NO_VARIANCE

# A channel this much weaker than the strongest holds only rounding error, or a filter's ringing.
_FLAT = 1e-7
_BRIDGED = 0.9999
_NOISY = 10


class Signals(NamedTuple):
    values: Float[np.ndarray, "subjects channels samples"]
    rate: float
    subjects: list[str]
    channels: list[str]
    correlations: Float[np.ndarray, "subjects channels channels"]


def checked_signals(
    given: Mapping[str, ArrayLike] | Iterable[ArrayLike],
    rate: float,
    channels: Sequence[str] | None,
) -> Signals:
    if number("rate", rate) <= 2 * HIGHEST_HZ:
        raise InputError(
            f"spectra up to {HIGHEST_HZ} Hz need a rate above twice that, got {rate:g}"
        )
    if isinstance(given, np.ndarray) and given.ndim == 2:
        given = [given]
    named = given.items() if isinstance(given, Mapping) else enumerate(given, start=1)
    arrays = {str(name): np.asarray(each, dtype=float) for name, each in named}
    shapes = list(dict.fromkeys(each.shape for each in arrays.values()))
    if len(shapes) != 1 or len(shapes[0]) != 2 or shapes[0][0] < 2:
        raise InputError(
            "signals must hold an equally large array of two or more channels x samples for each "
            f"subject, but the shapes are {listed(shapes)}"
        )
    n_channels = shapes[0][0]
    names = numbered_channels(n_channels) if channels is None else list(channels)
    if len(set(names)) != n_channels or len(names) != n_channels:
        raise InputError(f"channels must give {n_channels} distinct names, got {listed(names)}")
    for subject, signals in arrays.items():
        with located(f"subject {subject}"):
            check_length(signals, rate)
            if not (is_finite := np.isfinite(signals).all(axis=1)).all():
                raise InputError(f"channel {names[is_finite.argmin()]} is NaN or infinite")
            spreads = np.ptp(signals, axis=1)
            if spreads.min() <= _FLAT * spreads.max():
                raise InputError(f"channel {names[spreads.argmin()]} is flat; leave it out")
    values = np.stack(list(arrays.values()))
    correlations = np.array([np.corrcoef(each) for each in values])
    return Signals(values, float(rate), list(arrays), names, correlations)


def remarks(signals: Signals) -> list[str]:
    """Return notes on noisy, bridged or dependent channels, which bear on the result of a
    selection."""
    notes = []
    names = signals.channels
    for subject, spreads, correlations in zip(
        signals.subjects, signals.values.std(axis=2), signals.correlations, strict=True
    ):
        if noisy := np.compress(spreads > _NOISY * np.median(spreads), names).tolist():
            notes.append(
                f"{subject}: over {_NOISY} times as large as the median channel: {listed(noisy)}. "
                "Noise shares little information, so the cost favours it; "
                "consider preprocessing.exclude"
            )
        pairs = np.argwhere(np.triu(np.abs(correlations), 1) > _BRIDGED)
        variances = np.linalg.eigvalsh(correlations)
        rank = np.sum(variances > NO_VARIANCE * variances[-1])
        if len(pairs):
            bridged = listed(f"{names[left]} and {names[right]}" for left, right in pairs)
            notes.append(f"{subject}: these channels are alike, and may be bridged: {bridged}")
        if rank < len(names):
            notes.append(f"{subject}: the {len(names)} channels hold only {rank} sources")
    return notes
