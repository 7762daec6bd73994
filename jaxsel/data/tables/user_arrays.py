"""Check a user's matrices and columns, and say where they are wrong."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError
from jaxsel.base.lazy import sklearn


def checked_matrix(
    values: ArrayLike, name: str = "X", allow_nan: bool = False
) -> Float[np.ndarray, "rows columns"]:
    """Return a float64 matrix, finite but for any allowed NaN."""
    if type(values) is np.ndarray and values.dtype.kind in "biuf" and values.size:
        matrix = values.astype(np.float64, copy=False)  # scikit-learn's check is slow to agree.
    else:
        matrix = sklearn.utils.check_array(
            values, dtype=np.float64, ensure_all_finite=False, ensure_2d=False, allow_nd=True
        )
    if matrix.ndim != 2:
        way_out = ", or compute features with jaxsel.FeatureExtractor" if matrix.ndim > 2 else ""
        raise InputError(
            f"{name} must have two axes, with a column per feature, but has shape {matrix.shape}. "
            f"Reshape your data{way_out}."
        )
    is_bad = np.isinf(matrix) if allow_nan else ~np.isfinite(matrix)
    if is_bad.any():
        places = np.argwhere(is_bad)
        row, column = places[0]
        label = repr(values.columns[column]) if isinstance(values, pd.DataFrame) else column
        value = "NaN" if np.isnan(matrix[row, column]) else matrix[row, column]
        more = f" (and {len(places) - 1} more values are not finite)" if len(places) > 1 else ""
        is_gap = name == "X" and str(value) == "NaN"
        way_out = "; Selector(impute=True) fills such gaps" if is_gap else ""
        raise InputError(f"{name} holds {value} at row {row}, column {label}{more}{way_out}")
    return matrix


def one_per_trial(name: str, values: Any, n_trials: int) -> Shaped[np.ndarray, " trials"]:
    """Return a checked column of labels, groups or weights, in which none is missing."""
    shape = np.asarray(values).shape
    if len(shape) != 1 and shape[1:] != (1,):
        way_out = "; for one-hot labels, give y.argmax(axis=1)" if name == "y" else ""
        raise InputError(
            f"{name} should be a 1d array, one value per trial, but has shape {shape}{way_out}"
        )
    if shape[0] != n_trials:
        raise InputError(f"X has {n_trials} rows, but {name} has {shape[0]} values")
    column = np.asarray(values)
    if column.ndim > 1 or column.dtype.kind not in "biuU":
        column = sklearn.utils.column_or_1d(column, warn=name == "y")
    is_missing = ~np.isfinite(column) if column.dtype.kind == "f" else pd.isna(column)
    if is_missing.any():
        raise InputError(f"{name} is missing, NaN or infinite at row {is_missing.argmax()}")
    return column


def is_of_mne(X: object) -> bool:
    """Whether this is MNE's `Raw` or `Epochs`. Asking MNE would import it."""
    return any(kind.__module__.startswith("mne.") for kind in type(X).__mro__)
