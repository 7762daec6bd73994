"""Find the labels among a file's variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsel.base.checks import InputError, listed, look_up
from jaxsel.data.readers.variables import Variables, texts_in
from jaxsel.data.signals.recording import code_of
from jaxsel.data.tables.columns import kind_of_variable
from jaxsel.data.tables.continuous import as_numbers, is_continuous
from jaxsel.data.tables.table import LABEL_NAMES

CHANNEL_NAMES = ("channels", "ch_names", "clab", "channel_names", "chan_names", "electrodes")
_TRUE_LABELS = (
    "true_y",
    *LABEL_NAMES,
    "classlabel",
    "marker",
    "markers",
    "trigger",
    "trig",
    "targets",
)


class Ambiguity(InputError):
    """Raised for a file that is whole, but that a recipe must say how to read.

    Attributes:
        line: The recipe's key that would settle it, as `input.axes`, with a value that is likely.
    """

    def __init__(self, message: str, line: tuple[str, object] | None = None) -> None:
        super().__init__(message)
        self.line = line


def label_vector(
    variables: Variables, name: str | None, lengths: Sequence[int] | None = None
) -> np.ndarray | None:
    """Return the values of the variable that `label_variable` finds."""
    found = label_variable(variables, name, lengths)
    return None if found is None else as_vector(variables[found])


def label_variable(
    variables: Variables, name: str | None, lengths: Sequence[int] | None = None
) -> str | None:
    """Name the labels: the variable of that name or of a usual one, or the only vector of a
    fitting length. That may be a continuous target."""
    vectors = {
        key: vector
        for key, value in variables.items()
        if (vector := as_vector(value)) is not None and last_name(key) not in CHANNEL_NAMES
    }
    if name and name not in vectors and np.ndim(matrix := _matrix(variables.get(name))) == 2:
        raise InputError(
            f"the labels {name!r} are {' x '.join(map(str, matrix.shape))}, not one for each "
            "trial: choose a column with input.label_column, and part a rating into two classes "
            "with input.threshold"
        )
    if name:
        look_up("label variable", name, vectors)
        return name
    fitting = {key: each for key, each in vectors.items() if not lengths or len(each) in lengths}
    usual = [key for key in fitting if last_name(key) in _TRUE_LABELS]
    usual = [key for key in usual if len(fitting[key]) > len(set(fitting[key]))] or usual
    found = usual or [
        key
        for key, each in fitting.items()
        if 2 * len(set(each)) <= len(each) and kind_of_variable(key) in (None, "number")
    ]
    if len(found) > 1:
        said = f"several variables may hold the labels ({listed(found)}): set input.label"
        raise Ambiguity(said, ("input.label", found[0]))
    if not found and lengths:
        found = [key for key, each in fitting.items() if _may_be_a_target(key, each)]
    return found[0] if len(found) == 1 else None


def _may_be_a_target(name: str, values: np.ndarray) -> bool:
    """Whether a vector is continuous, and no clock or index."""
    if kind_of_variable(name) or not is_continuous(values):
        return False
    return bool(np.any(np.diff(as_numbers(values)) < 0))


def column_of(variables: Variables, name: str, number: int) -> np.ndarray:
    """Return one column of a matrix of labels, counted from 1. Its trials are the longer axis."""
    matrix = _matrix(look_up("label variable", name, variables))
    if matrix.ndim != 2 or not 1 < min(matrix.shape) >= number:
        shape = " x ".join(map(str, matrix.shape))
        raise InputError(f"the labels {name!r} ({shape}) have no column {number} to choose")
    by_trial = matrix if len(matrix) >= matrix.shape[1] else matrix.T
    return np.array([code_of(value) for value in by_trial[:, number - 1]])


def _matrix(value: Any) -> np.ndarray:
    return value if isinstance(value, np.ndarray) else np.zeros(0)


def from_one_hot(value: np.ndarray) -> np.ndarray | None:
    """Return the classes' numbers from 0, if each trial has a 1 for its class and 0 for the
    others."""
    if value.ndim != 2 or min(value.shape) < 2 or value.flat[0] not in (0, 1):
        return None
    by_trial = value if value.shape[0] >= value.shape[1] else value.T
    is_one_hot = np.isin(by_trial, (0, 1)).all() and np.all(by_trial.sum(axis=1) == 1)
    return by_trial.argmax(axis=1) if is_one_hot else None


def as_vector(value: Any) -> np.ndarray | None:
    """Return a variable as an array of text, if it has one axis of several values."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        value = value if (indices := from_one_hot(value)) is None else indices
        is_vector = value.size > 1 and value.size == max(value.shape)
        if not is_vector:
            return None
        values, places = np.unique(value.ravel(), return_inverse=True)
        return np.array([code_of(each) for each in values])[places]
    return np.array(texts) if len(texts := texts_in(value)) > 1 else None


def last_name(name: str) -> str:
    return name.rpartition(".")[2].lower()
