"""Tables as plain arrays by name, which cost far less to cut and join than DataFrames."""

from collections.abc import Sequence
from itertools import groupby
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

# Every array has a row for each row of the table, and may have further axes.
Columns: TypeAlias = dict[str, np.ndarray]
# In a table with any number of rows for each run, this ascending column tells whose a row is.
RUN = "run"


def count_rows(table: Columns) -> int:
    return len(next(iter(table.values()), ()))


def repeated(value: object, count: int) -> np.ndarray:
    """Return a column that holds one value."""
    return np.full(count, value, object if isinstance(value, str) else None)


def take(table: Columns, rows: Int[np.ndarray, " taken"] | Bool[np.ndarray, " rows"]) -> Columns:
    return {name: column[rows] for name, column in table.items()}


def joined(tables: Sequence[Columns]) -> Columns:
    """Put tables one below the other. Where one lacks a column, it gets NaN or `None`."""
    tables = [table for table in tables if table]
    if len(tables) == 1:
        return tables[0]
    examples = {name: column for table in tables for name, column in table.items()}
    return {
        name: np.concatenate(
            [table[name] if name in table else _gap(like, count_rows(table)) for table in tables]
        )
        for name, like in examples.items()
    }


def _gap(like: np.ndarray, count: int) -> np.ndarray:
    return np.full((count, *like.shape[1:]), np.nan if like.dtype.kind in "iuf" else None)


def by_run(table: Columns) -> Columns:
    """Sort the rows by their run, and keep each run's in order."""
    return take(table, np.argsort(table[RUN], kind="stable")) if table else table


def of_runs(table: Columns, runs: Int[np.ndarray, " taken"]) -> Columns:
    """Return the rows of these runs, which are numbered anew from 0."""
    if not table:
        return table
    firsts, ends = table[RUN].searchsorted(runs), table[RUN].searchsorted(runs, "right")
    owners = np.arange(len(runs)).repeat(ends - firsts)
    rows = np.arange(len(owners)) + (ends - (ends - firsts).cumsum())[owners]
    return take(table, rows) | {RUN: owners}


def as_frame(tables: Sequence[Columns]) -> pd.DataFrame:
    """Join tables into a DataFrame, which has every column that any of them has."""
    frames = [pd.DataFrame(joined(list(alike))) for _, alike in groupby(tables, tuple)]
    return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
