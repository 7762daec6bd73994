"""What time stamps tell: the sampling rate, and where samples were lost.

A computer stamps samples as they arrive, often in bursts. So the period is fitted over long spans,
and only a delay that is never caught up counts as a pause.
"""

import re
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from jaxsel.base.checks import InputError
from jaxsel.data.readers import brainflow
from jaxsel.data.signals.recording import check_size
from jaxsel.data.tables.columns import unix_unit
from jaxsel.data.tables.table import Table, name_key

_TIME = re.compile(r"(unix_?)?(time(_?stamps?)?|seconds?|t)(\W.*|_.*)?")
_RATES = 16, 50_000

_LOOK_SECONDS = 0.5
_LOOK_BURSTS = 3
# A longer step is a pause, unless such steps part bursts whose samples come faster than any headset
# records.
_LONGEST_STEP_SECONDS = 0.25
_LONGEST_BURST_SECONDS = 2.5
_FASTEST_HZ = 1200
_FEWEST_BURSTS = 5
_SECONDS_TO_FIT = 5

Stamps: TypeAlias = Float[np.ndarray, " samples"]


def times_in(table: Table) -> Float[np.ndarray, " rows"] | None:
    if (clock := brainflow.clock_column(table)) is not None:
        return table.values[:, clock]
    for column, name in enumerate(table.names):
        if _TIME.fullmatch(name_key(name)):
            values = _dates(table, column) if _is_text(table, column) else table.values[:, column]
            # A few broken stamps must not turn a recording into a table of features.
            if (is_known := np.isfinite(values)).all():
                return values
            if is_known.mean() > 0.9:
                line = make_interp_spline(np.flatnonzero(is_known), values[is_known], k=1)
                return line(np.arange(len(values)))
    return None


def _is_text(table: Table, column: int) -> bool:
    return bool(np.isnan(table.values[:, column]).all())


def _dates(table: Table, column: int) -> Float[np.ndarray, " rows"]:
    """Return a column of ISO 8601 dates as Unix time. Any other cell gives NaN."""
    dates = pd.to_datetime(table.cells(column), format="ISO8601", errors="coerce", utc=True)
    return np.asarray((dates - pd.Timestamp(0, tz="UTC")).total_seconds())


def in_seconds(times: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"] | None:
    """Convert stamps to seconds, or return `None` if they are not those of samples.

    They may be Unix time, seconds or milliseconds. Steps of exactly 1 may only count the rows.
    """
    if per_second := unix_unit(times):
        period = _rough_period(times / per_second)
        return times / per_second if 0 < period <= 1 / _RATES[0] else None
    for per_second in (1, 1000):
        step = per_second * _rough_period(times / per_second)
        # Trials that are 4 s apart are not a moment of a recording at 250 Hz.
        is_long = per_second == 1 or step * len(times) > 1000
        is_rate = step > 0 and _RATES[0] <= per_second / step <= _RATES[1] / per_second**0.4
        if is_long and is_rate and not np.isclose(step, 1, rtol=1e-9):
            return times / per_second
    return None


def pauses_in(times: Float[np.ndarray, " rows"], rate: float) -> Int[np.ndarray, " pauses"]:
    """Return the first row after each lasting jump of the clock, forward or back."""
    if (seconds := in_seconds(times)) is None:
        return np.zeros(0, int)
    steps = np.diff(seconds)
    least = max(_LONGEST_STEP_SECONDS, 50 / rate)
    forward = np.r_[0, np.where(steps < -least, 1 / rate, steps).cumsum()]
    gaps = _after_gaps(forward, _fitted_period(seconds))
    return np.union1d(gaps[steps[gaps - 1] > least], np.flatnonzero(steps < -least) + 1)


def measured_rate(times: Float[np.ndarray, " rows"] | None) -> float | None:
    seconds = None if times is None else in_seconds(times)
    if seconds is None:
        return None
    rate = 1 / _fitted_period(seconds)
    # A clock drifts by less than this from the rate that the device is built for.
    return float(round(rate)) if abs(rate - round(rate)) < 0.002 * rate else rate


class EvenSamples(NamedTuple):
    """A stream's samples at an even rate, with the means to place its markers."""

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
) -> EvenSamples:
    """Place stamped samples at an even rate, with NaN where some were lost."""
    if len(stamps) < 2 or not np.isfinite(stamps).all():
        raise InputError("the stream has fewer than two samples, or broken time stamps")
    if np.diff(stamps).min() < -1 or (period := _fitted_period(stamps, 1 / rate)) <= 0:
        raise InputError("the stream's time stamps run backwards, so no marker can be placed")
    edges = [0, *_after_gaps(stamps, period), len(stamps)]
    ends = np.array([_fitted_ends(stamps[a:b], period) for a, b in pairwise(edges)])
    n_lost = np.maximum(np.round((ends[1:, 0] - ends[:-1, 1]) / period) - 1, 1)
    check_size(len(samples) * (len(stamps) + n_lost.sum()))
    offsets = np.r_[0, np.cumsum(n_lost)].astype(int)
    signals = np.full((len(samples), len(stamps) + offsets[-1]), np.nan)
    for (first, last), offset in zip(pairwise(edges), offsets, strict=True):
        signals[:, first + offset : last + offset] = samples[:, first:last]
    places = np.c_[edges[:-1], np.subtract(edges[1:], 1)] + offsets[:, None]
    return EvenSamples(signals, 1 / period, ends.ravel(), places.ravel() / rate)


def _rough_period(stamps: Stamps, nominal: float = 0) -> float:
    """Return the mean step without the pauses, or 0 if the stamps do not advance."""
    steps = np.diff(stamps)
    is_short = np.abs(steps) <= max(_LONGEST_STEP_SECONDS, 2 * nominal)
    short, long = steps[is_short], steps[~is_short & (steps > 0)]
    if not len(short):
        return float(np.median(steps)) if len(steps) else 0
    is_crowded = short.mean() < (nominal / 2 or 1 / _FASTEST_HZ)
    is_regular = len(long) >= _FEWEST_BURSTS and np.median(long) <= _LONGEST_BURST_SECONDS
    if is_crowded and is_regular and long.sum() > short.sum():
        return float(np.r_[short, long[long <= 3 * np.median(long)]].mean())
    return float(short.mean())


def _fitted_period(stamps: Stamps, nominal: float = 0) -> float:
    """Fit the period within the stretches that have no gap."""
    if (period := _rough_period(stamps, nominal)) <= 0:
        return period
    steps = np.diff(stamps)
    # The clock of a table may start anew with each epoch.
    stamps = np.r_[0, np.where(steps < -_LONGEST_STEP_SECONDS, period, steps).cumsum()]
    for _ in range(2):  # Lost samples lengthen the first estimate, which hides small gaps.
        parts = np.split(stamps, _after_gaps(stamps, period))
        parts = [part for part in parts if len(part) >= max(len(stamps) // (2 * len(parts)), 2)]
        lasted = sum(np.ptp(_fitted_ends(part, period, always_fits=True)) for part in parts)
        period = float(lasted / sum(len(part) - 1 for part in parts)) if lasted else period
    return period


def _after_gaps(stamps: Stamps, period: float) -> Int[np.ndarray, " gaps"]:
    """Return the first sample after each gap. A late packet is soon caught up with, but after a
    loss every stamp stays late."""
    delays = stamps - period * np.arange(len(stamps))
    width = max(round(_LOOK_SECONDS / period), _LOOK_BURSTS * _burst_length(stamps, period))
    width = max(min(width, len(stamps) // 2), 1)
    before = minimum_filter1d(delays, width, mode="nearest", origin=(width - 1) // 2)
    after = minimum_filter1d(delays, width, mode="nearest", origin=-(width // 2))
    shifts = after[1:] - before[:-1]
    least = max(0.75 * period, 6 * float(np.median(np.abs(shifts))))
    steps = np.diff(delays)
    is_gap = (shifts > least) & (steps > least)
    # Beside a larger gap or the end, no catching up can be seen, so the step must be unusual.
    largest_near = maximum_filter1d(steps, 2 * width + 1, mode="constant", cval=np.inf)
    usual = steps.max(where=~is_gap & (steps <= _LONGEST_BURST_SECONDS), initial=0)
    is_clear = (steps == largest_near) | (steps > 1.25 * usual)
    # The samples of a long stall take longer to come in.
    lasting = [
        last + 1
        for last in np.flatnonzero(is_gap & is_clear).tolist()
        if delays[last + 1 :][: width + int(2 * steps[last] / period)].min() - before[last] > least
    ]
    return np.array(lasting, int)


def _burst_ends(stamps: Stamps, period: float) -> Int[np.ndarray, " bursts"]:
    """Return the last sample of each burst, which is the least late. Without bursts, all."""
    steps = np.diff(stamps)
    if not len(steps) or np.median(steps) > period / 2:
        return np.arange(len(stamps))
    return np.flatnonzero(steps > 1.5 * period)


def _burst_length(stamps: Stamps, period: float) -> int:
    lengths = np.diff(_burst_ends(stamps, period))
    return int(np.quantile(lengths, 0.9)) if len(lengths) else 1


def _fitted_ends(stamps: Stamps, period: float, always_fits: bool = False) -> list[float]:
    """Return the ends of a straight line through the stamps, which removes their jitter."""
    counts = _burst_ends(stamps, period)
    if not len(counts):
        counts = np.array([len(stamps) - 1])
    is_long = len(counts) > 2 and (always_fits or len(stamps) * period > _SECONDS_TO_FIT)
    # Medians, since the samples after a stall lie far off the line.
    early, late = counts[: -(len(counts) // 2)], counts[len(counts) // 2 :]
    slope = np.median((stamps[late] - stamps[early]) / (late - early)) if is_long else period
    first = float(np.median(stamps[counts] - slope * counts))
    return [first, first + slope * (len(stamps) - 1)]
