"""The tables of an output folder of `select` or `sweep`."""

from collections.abc import Mapping, Sequence

import pandas as pd

from jaxsel.base.columns import as_frame
from jaxsel.base.spreadsheet import as_csv
from jaxsel.results.collect import SubjectResult

TABLES = (
    *("results.csv", "selected.csv", "front.csv", "curve.csv", "confusion.csv"),
    *("stability.csv", "history.csv", "adaptation.csv", "permutations.csv"),
    *("calibration.csv", "worn.csv", "bank.csv", "people.csv", "predictions.csv"),
)


def result_tables(results: Sequence[SubjectResult]) -> dict[str, pd.DataFrame]:
    """Return the tables by their files' names. One that has no rows is left out."""
    tables = {}
    for name in TABLES:
        stem = name.removesuffix(".csv")
        if parts := [result.tables[stem] for result in results if stem in result.tables]:
            tables[name] = as_frame(parts)
    return tables


def as_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, str | bytes]:
    return {name: as_csv(table) for name, table in tables.items()}
