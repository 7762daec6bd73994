"""A table's time stamps, and the sampling rate that they tell."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.interpolate import make_interp_spline

from jaxsel.data.readers import brainflow
from jaxsel.data.readers.stamps import LONGEST_STEP_SECONDS, after_gaps, fitted_period, rough_period
from jaxsel.data.tables.columns import unix_unit
from jaxsel.data.tables.table import Table, name_key

_TIME = re.compile(r"(unix_?)?(time(_?stamps?)?|seconds?|t)(\W.*|_.*)?")
_RATES = 16, 50_000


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
    """As Unix time, and NaN unless they are written as ISO 8601 has them."""
    dates = pd.to_datetime(table.cells(column), format="ISO8601", errors="coerce", utc=True)
    return np.asarray((dates - pd.Timestamp(0, tz="UTC")).total_seconds())


def in_seconds(times: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"] | None:
    """Stamps are in seconds or milliseconds. Steps of exactly 1 may only count the rows."""
    if per_second := unix_unit(times):
        period = rough_period(times / per_second)
        return times / per_second if 0 < period <= 1 / _RATES[0] else None
    for per_second in (1, 1000):
        step = per_second * rough_period(times / per_second)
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
    steps, least = np.diff(seconds), max(LONGEST_STEP_SECONDS, 50 / rate)
    forward = np.r_[0, np.where(steps < -least, 1 / rate, steps).cumsum()]
    gaps = after_gaps(forward, fitted_period(seconds))
    return np.union1d(gaps[steps[gaps - 1] > least], np.flatnonzero(steps < -least) + 1)


def measured_rate(times: Float[np.ndarray, " rows"] | None) -> float | None:
    seconds = None if times is None else in_seconds(times)
    if seconds is None:
        return None
    rate = 1 / fitted_period(seconds)
    # A clock drifts by less than this from the rate that the device is built for.
    return float(round(rate)) if abs(rate - round(rate)) < 0.002 * rate else rate
