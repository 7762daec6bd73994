"""Match a DataFrame's columns by their names, also where those are numbers or tuples."""

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxsel.base.checks import InputError, listed
from jaxsel.data.tables.columns import kind_by_name


def column_names(X: Any) -> list[str] | None:
    """Return a DataFrame's column names as text, which is how a saved model holds them."""
    if not isinstance(X, pd.DataFrame):
        return None
    return ["/".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in X.columns]


def spelled_as(names: Sequence[str], known: Sequence[str]) -> list[str]:
    """Return the names, each in the known spelling if only the joints of its levels differ. Those
    of a DataFrame's columns are slashes, and those of a file's header rows are underscores."""
    spellings = {with_underscores(name): name for name in known}
    present = set(known)
    return [n if n in present else spellings.get(with_underscores(n), n) for n in names]


def with_underscores(name: str) -> str:
    """Return the name of a DataFrame's column as a file's header rows would give it."""
    return "_".join(filter(None, name.split("/")))


def has_text_names(X: Any) -> bool:
    """Whether X has columns whose names are all text. scikit-learn checks only such names."""
    return hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns)


def in_order(X: Any, names: Sequence[str] | None, name: str = "X") -> Any:
    """Return X with its columns in the order of `names`.

    A frame whose columns only count from 0 has no names to match, unless the other's are the same
    numbers.
    """
    own = column_names(X)
    if own is None or names is None or own == list(names):
        return X
    if sorted(own) == sorted(names) and len(set(own)) == len(own):
        return X.iloc[:, [own.index(each) for each in names]]
    if not (only_counts(own) or only_counts(names)):
        missing, more = ([n for n in a if n not in set(b)] for a, b in ((names, own), (own, names)))
        raise InputError(
            f"{name} lacks the columns {listed(missing)}, and has the unknown ones {listed(more)}"
        )
    return X


def only_counts(names: Sequence[str]) -> bool:
    return list(names) == counting(len(names))


def counting(n_columns: int) -> list[str]:
    """Return the names that pandas gives the columns of an array."""
    return [str(number) for number in range(n_columns)]


def warn_of_frames(X: Any, y: Any) -> None:
    """Warn of a DataFrame with clocks or identifiers, or whose rows are in another order than y's.

    Python's entry points use every column and go by the order of rows, as scikit-learn does.
    """
    if not isinstance(X, pd.DataFrame):
        return
    if odd := [name for name in X.columns if isinstance(name, str) and kind_by_name(name)]:
        warnings.warn(
            f"X's columns {listed(odd)} look like clocks or identifiers, which can give the "
            "classes away; drop them, and give those of trials or runs as `groups`",
            stacklevel=4,
        )
    index = getattr(y, "index", None) if isinstance(y, pd.Series | pd.DataFrame) else None
    if index is not None and not X.index.equals(index) and set(X.index) == set(index):
        warnings.warn(
            "X and y have the same rows in different orders, and are paired by position; if their "
            "index pairs them, give y.loc[X.index]",
            stacklevel=4,
        )
