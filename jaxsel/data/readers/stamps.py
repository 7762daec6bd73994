"""Put samples with time stamps at even steps, and leave a gap where some were dropped."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from jaxsel.data.recording import check_size

_LOOK_SECONDS = 0.5


class Grid(NamedTuple):
    signals: Float[np.ndarray, "channels samples"]  # NaN in the gaps
    measured_rate: float
    # Where each stretch begins and ends: by the stamps' clock, and in seconds of the signals
    stamps: Float[np.ndarray, " ends"]
    seconds: Float[np.ndarray, " ends"]

    def seconds_at(self, stamps: Float[np.ndarray, " events"]) -> Float[np.ndarray, " events"]:
        known, first = np.unique(self.stamps, return_index=True)
        return make_interp_spline(known, self.seconds[first], k=1)(stamps)


def on_a_grid(
    samples: Float[np.ndarray, "channels samples"],
    stamps: Float[np.ndarray, " samples"],
    rate: float,
) -> Grid:
    width = max(min(round(_LOOK_SECONDS * rate), len(stamps) // 2), 1)
    if len(stamps) < 2 or not np.isfinite(stamps).all():
        raise ValueError("the stream has fewer than two samples, or broken time stamps")
    period = float(np.median(stamps[width:] - stamps[:-width])) / width
    if period <= 0 or np.diff(stamps).min() < -1:
        raise ValueError("the stream's time stamps run backwards, so no marker can be placed")
    edges = [0, *_after_gaps(stamps, period, width), len(stamps)]
    ends = np.array([_fitted_ends(stamps[a:b], period) for a, b in pairwise(edges)])
    n_lost = np.maximum(np.round((ends[1:, 0] - ends[:-1, 1]) / period) - 1, 1)
    check_size(len(samples) * (len(stamps) + n_lost.sum()))
    offsets = np.r_[0, np.cumsum(n_lost)].astype(int)
    signals = np.full((len(samples), len(stamps) + offsets[-1]), np.nan)
    for (first, last), offset in zip(pairwise(edges), offsets, strict=True):
        signals[:, first + offset : last + offset] = samples[:, first:last]
    places = np.c_[edges[:-1], np.subtract(edges[1:], 1)] + offsets[:, None]
    return Grid(signals, 1 / period, ends.ravel(), places.ravel() / rate)


def _after_gaps(
    stamps: Float[np.ndarray, " samples"], period: float, width: int
) -> Int[np.ndarray, " gaps"]:
    """A late packet is soon caught up with. After a loss, every stamp stays late."""
    delays = stamps - period * np.arange(len(stamps))
    before = minimum_filter1d(delays, width, mode="nearest", origin=(width - 1) // 2)
    after = minimum_filter1d(delays, width, mode="nearest", origin=-(width // 2))
    shifts = after[1:] - before[:-1]
    least = max(0.75 * period, 6 * float(np.median(np.abs(shifts))))
    steps = np.diff(delays)
    is_gap = (shifts > least) & (steps > least)
    # Beside a larger gap or the end, no catching up can be seen, so the step must be unusual.
    largest_near = maximum_filter1d(steps, 2 * width + 1, mode="constant", cval=np.inf)
    is_clear = (steps == largest_near) | (steps > steps.max(where=~is_gap, initial=0))
    return np.flatnonzero(is_gap & is_clear) + 1


def _fitted_ends(stamps: Float[np.ndarray, " samples"], period: float) -> list[float]:
    """Of a straight line through the stamps, which removes their jitter."""
    counts = np.arange(len(stamps))
    slope = np.polyfit(counts, stamps - stamps[0], 1)[0] if len(stamps) * period > 5 else period
    first = float(np.mean(stamps - slope * counts))
    return [first, first + slope * counts[-1]]
