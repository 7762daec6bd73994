"""A subject's checked trials, as every selection takes them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError
from jaxsel.data.signals.blocks import numbered
from jaxsel.data.tables.continuous import is_continuous
from jaxsel.data.tables.frames import warn_of_frames
from jaxsel.data.tables.user_arrays import is_of_mne, one_per_trial
from jaxsel.representations import TABLE, Representation, representation_named
from jaxsel.selection.targets import POLES

_LARGEST_TARGET = 1e150  # Its square is still finite.
_PER_TRIAL = (
    *("X", "labels", "groups", "blocks", "spans", "sessions", "people"),
    *("sample_weight", "target"),
)


class Trials(NamedTuple):
    """Features and labels, with what tells which trials belong together."""

    X: Float[np.ndarray, "trials features ..."]
    labels: Int[np.ndarray, " trials"]  # indices into `classes`
    classes: Shaped[np.ndarray, " classes"]
    groups: Shaped[np.ndarray, " trials"] | None
    feature_names: list[str] | None
    # As in `Subject`.
    blocks: Int[np.ndarray, " trials"] | None = None
    spans: Int[np.ndarray, "trials 2"] | None = None
    representation: Representation = TABLE
    sessions: Int[np.ndarray, " trials"] | None = None  # numbered, where they are to be aligned
    people: Int[np.ndarray, " trials"] | None = None  # numbered, where each has one class
    # False if no split of these trials is honest, so that their own labels may train no model
    # that is scored on them.
    has_own_split: bool = True
    sample_weight: Float[np.ndarray, " trials"] | None = None  # all positive
    # With a continuous target, all labels are 0 and the classes are its two poles.
    target: Float[np.ndarray, " trials"] | None = None
    drifts: bool = False  # so that its folds are contiguous

    @property
    def y(self) -> Shaped[np.ndarray, " trials"]:
        return self.classes[self.labels] if self.target is None else self.target

    @property
    def n_groups(self) -> int:
        return 1 if self.groups is None else len(np.unique(self.groups))

    def as_table(self) -> Float[np.ndarray, "trials columns"]:
        """Return the trials as the checks of the data see them."""
        return self.representation.as_table(self.X)

    def take(self, rows: Int[np.ndarray, " rows"]) -> "Trials":
        """Return these trials."""
        parts = self._asdict()
        taken = {name: parts[name][rows] for name in _PER_TRIAL if parts[name] is not None}
        return Trials(**parts | taken)


def checked_trials(
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    allow_nan: bool = False,
    kind: str = "table",
    has_target: bool = False,
) -> Trials:
    """Check a user's arrays, whose X must have the representation of this name."""
    wanted = representation_named(kind)
    first = X[0] if isinstance(X, list) and X else X
    if is_of_mne(first):
        raise InputError(
            f"X holds MNE's signals, not features; {wanted.from_signals} the selection"
        )
    warn_of_frames(X, y)
    representation, values = wanted.checked(X, allow_nan)
    if y is None:
        raise InputError("selection requires y to be passed, but the target y is None")
    given = one_per_trial("y", y, len(values))
    target = _checked_target(given) if has_target else None
    classes, labels = (POLES, np.zeros(len(given), int)) if has_target else _classes_of(given)
    if groups is not None:
        groups = one_per_trial("groups", groups, len(values))
    columns = list(getattr(X, "columns", ()))
    names = columns if columns and all(isinstance(name, str) for name in columns) else None
    return Trials(
        values, labels, classes, groups, names, representation=representation, target=target
    )


def _checked_target(y: Shaped[np.ndarray, " trials"]) -> Float[np.ndarray, " trials"]:
    target = pd.to_numeric(y, errors="coerce").astype(float)
    for row in np.flatnonzero(~(np.abs(target) < _LARGEST_TARGET)).tolist():
        raise InputError(f"y must hold finite numbers, but is {y.tolist()[row]!r} at row {row}")
    if np.ptp(target) == 0:
        count = "there is 1 sample" if len(y) == 1 else f"it is {target[0]:g} in every trial"
        raise InputError(f"y must vary, but {count}")
    return target


def _classes_of(
    y: Shaped[np.ndarray, " trials"],
) -> tuple[Shaped[np.ndarray, " classes"], Int[np.ndarray, " trials"]]:
    way = "for a continuous target, use jaxsel.RegressionSelector"
    if y.dtype.kind == "f" and np.any(y != np.round(y)):
        row = np.flatnonzero(y != np.round(y))[0]
        raise InputError(
            f"y must hold class labels, but is continuous: {y[row]} at row {row}; {way}"
        )
    if y.dtype.kind in "fiu" and is_continuous(y):
        raise InputError(
            f"y must hold class labels, but is continuous, with {len(np.unique(y))} different "
            f"values; {way}"
        )
    try:
        classes, labels = np.unique(y, return_inverse=True)
    except TypeError:
        raise InputError("y mixes labels of different types, such as text and numbers") from None
    if len(classes) < 2:
        raise InputError(
            f"y holds only one class, {classes.tolist()[0]!r}; at least two are needed"
        )
    return classes, labels


def with_sessions(trials: Trials, names: ArrayLike | None) -> Trials:
    """Return the trials with these sessions to align."""
    return trials._replace(sessions=numbered(np.asarray(names)))


def check_sessions(subjects: Iterable[Trials], way_out: str) -> None:
    """Refuse to score an alignment where nobody has two sessions."""
    counts = [subject.sessions.max() + 1 for subject in subjects if subject.sessions is not None]
    if max(counts, default=0) == 1:
        raise InputError(f"all trials are in one session, so there are none to align; {way_out}")
