"""A table's time stamps, and the sampling rate that they tell."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.interpolate import make_interp_spline

from jaxsel.data.columns import unix_unit
from jaxsel.data.readers import brainflow
from jaxsel.data.table import Table, name_key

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


def _step(times: Float[np.ndarray, " rows"]) -> float:
    """The mean, without pauses: stamps are often rounded, or the same for a whole packet."""
    steps = np.diff(times)
    usual = np.abs(steps) <= 20 * np.median(steps[steps > 0]) if (steps > 0).any() else []
    return float(steps[usual].mean()) if np.any(usual) else 0


def in_seconds(times: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"] | None:
    """Stamps are in seconds or milliseconds. Steps of exactly 1 may only count the rows."""
    step = _step(times)
    if per_second := unix_unit(times):
        return times / per_second if step > 0 and per_second / step >= _RATES[0] else None
    # Trials that are 4 s apart are not a moment of a recording at 250 Hz.
    for per_second in (1, 1000)[: 1 + (step * len(times) > 1000)]:
        if step > 0 and step != 1 and _RATES[0] <= per_second / step <= _RATES[1] / per_second**0.4:
            return times / per_second
    return None


def measured_rate(times: Float[np.ndarray, " rows"] | None) -> float | None:
    seconds = None if times is None else in_seconds(times)
    if seconds is None:
        return None
    rate = 1 / _step(seconds)
    # A clock drifts by less than this from the rate that the device is built for.
    return float(round(rate)) if abs(rate - round(rate)) < 0.002 * rate else rate
