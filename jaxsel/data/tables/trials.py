"""Check a user's features, labels and groups, and say where they are wrong."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError
from jaxsel.base.lazy import sklearn
from jaxsel.data.bank import Bank, Cells, checked_bank
from jaxsel.data.subject import InputKind
from jaxsel.data.tables.covariance_arrays import checked_covariances
from jaxsel.data.tables.frames import warn_of_frames

_FROM_SIGNALS = {
    "table": "put jaxsel.FeatureExtractor before",
    "covariances": "compute their covariances before",
    "bank": "let jaxsel.prepare make their bank before",
}


class Trials(NamedTuple):
    X: Float[np.ndarray, "trials features ..."]  # a table, covariances or a bank's values
    labels: Int[np.ndarray, " trials"]  # indices into `classes`
    classes: Shaped[np.ndarray, " classes"]
    groups: Shaped[np.ndarray, " trials"] | None
    feature_names: list[str] | None
    # As in `Subject`.
    blocks: Int[np.ndarray, " trials"] | None = None
    spans: Int[np.ndarray, "trials 2"] | None = None
    cells: Cells | None = None  # of a bank
    sessions: Int[np.ndarray, " trials"] | None = None  # numbered, where they are to be aligned
    people: Int[np.ndarray, " trials"] | None = None  # numbered, where each has one class
    # False if no split of these trials is honest, so that their own labels may train no model
    # that is scored on them.
    has_own_split: bool = True
    sample_weight: Float[np.ndarray, " trials"] | None = None  # all positive

    @property
    def y(self) -> Shaped[np.ndarray, " trials"]:
        return self.classes[self.labels]

    @property
    def n_groups(self) -> int:
        return 1 if self.groups is None else len(np.unique(self.groups))

    def take(self, rows: Int[np.ndarray, " rows"]) -> "Trials":
        names = "X", "labels", "groups", "blocks", "spans", "sessions", "people", "sample_weight"
        parts = {name: getattr(self, name) for name in names}
        return self._replace(**{name: own[rows] for name, own in parts.items() if own is not None})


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
        way_out = ", or compute features with jaxsel.FeatureExtractor" * (matrix.ndim > 2)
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
        way_out = "; Selector(impute=True) fills such gaps" * (name == "X" and str(value) == "NaN")
        raise InputError(f"{name} holds {value} at row {row}, column {label}{more}{way_out}")
    return matrix


def checked_trials(
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    allow_nan: bool = False,
    kind: InputKind = "table",
) -> Trials:
    first = X[0] if isinstance(X, list) and X else X
    if type(first).__module__.startswith("mne."):
        raise InputError(
            f"X holds MNE's signals, not features; {_FROM_SIGNALS[kind]} the selection"
        )
    cells = None
    if kind == "bank":
        bank = checked_bank(X)
        matrix, cells = bank.values, bank.cells
    elif isinstance(X, Bank):
        raise InputError("X is a bank, which only the classifier bank-ridge takes")
    else:
        warn_of_frames(X, y)
        is_table = kind == "table"
        matrix = checked_matrix(X, allow_nan=allow_nan) if is_table else checked_covariances(X)
    if y is None:
        raise InputError("selection requires y to be passed, but the target y is None")
    y = one_per_trial("y", y, len(matrix))
    if y.dtype.kind == "f" and np.any(y != np.round(y)):
        row = np.flatnonzero(y != np.round(y))[0]
        raise InputError(f"y must hold class labels, but is continuous: {y[row]} at row {row}")
    try:
        classes, labels = np.unique(y, return_inverse=True)
    except TypeError:
        raise InputError("y mixes labels of different types, such as text and numbers") from None
    if len(classes) < 2:
        raise InputError(
            f"y holds only one class, {classes.tolist()[0]!r}; at least two are needed"
        )
    if groups is not None:
        groups = one_per_trial("groups", groups, len(matrix))
    names = list(getattr(X, "columns", ()))
    has_names = names and all(isinstance(name, str) for name in names)
    return Trials(matrix, labels, classes, groups, names if has_names else None, cells=cells)


def one_per_trial(name: str, values: Any, n_trials: int) -> Shaped[np.ndarray, " trials"]:
    shape = np.asarray(values).shape
    if len(shape) != 1 and shape[1:] != (1,):
        way_out = "; for one-hot labels, give y.argmax(axis=1)" * (name == "y")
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
