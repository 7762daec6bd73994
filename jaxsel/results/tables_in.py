"""Read the tables of an output folder back, also after a spreadsheet has saved them."""

import io
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from jaxsel.base.checks import InputError, located
from jaxsel.base.spreadsheet import original_text
from jaxsel.data.readers.delimited import parse_delimited
from jaxsel.data.tables.text import UNDECODABLE, read_text
from jaxsel.selection.artifacts import ALONE, WITHOUT
from jaxsel.selection.results import START

# The kinds of column. One that ends in `?` may have empty cells, or be missing.
TEXT, NUMBER, SHARE, FLAG = "text", "number", "share", "flag"
_METHOD = {"subject": TEXT, "optimizer": TEXT, "classifier": TEXT, "settings": "text?"}
_RUN = _METHOD | {"seed": NUMBER, "fold": NUMBER}
_SCORES = {"held_out": SHARE, "search_score": SHARE}
_LEARNED = {"scale": NUMBER, "probability": SHARE}
_SELECTION = {
    "results": _RUN
    | _SCORES
    | dict.fromkeys(("baseline", "train_accuracy", "balanced_accuracy"), "share?")
    | dict.fromkeys(("uncalibrated", "cohort_all", "elimination"), "share?")
    | dict.fromkeys(("balanced_baseline", "roc_auc", *WITHOUT, *ALONE, *START), "share?")
    | dict.fromkeys(
        ("kappa", "rmse", "correlation", "hypervolume", "best_cost", "n_labelled"), "number?"
    )
    | dict.fromkeys(("n_selected", "n_features", "n_units", "n_evaluations", "seconds"), NUMBER)
    | dict.fromkeys(("n_unconverged", "split", "n_train", "n_test"), NUMBER)
    | dict.fromkeys(("balanced_uncalibrated", "balanced_cohort_all"), "share?")
    | {"balanced_elimination": "share?", "confusion": "text?", "baseline_confusion": "text?"}
    | {"by": TEXT},
    "selected": _METHOD
    | dict.fromkeys(("feature", "channel", "band"), TEXT)
    | {"selected": "flag?", "weight": "number?", "frequency": "share?"}
    | {"channel_frequency": "share?", "band_frequency": "share?", "artifact": "text?"}
    | {"gate": "share?"},
    "front": _METHOD | {"size": NUMBER, "score": "number?", "criterion": "text?"},
    "curve": _RUN
    | {"size": NUMBER, "held_out": "share?", "search_score": "share?"}
    | {"balanced_accuracy": "share?"},
    "history": _METHOD
    | {"evaluations": NUMBER}
    | dict.fromkeys(("best_cost", "low", "high"), "number?"),
    "adaptation": _METHOD | _LEARNED,
    "stability": _METHOD | dict.fromkeys(("stability", "low", "high"), "number?"),
    "confusion": _METHOD | {"true": TEXT, "predicted": TEXT, "trials": NUMBER},
    "permutations": _METHOD | {"shuffle": NUMBER, "held_out": SHARE, "balanced_accuracy": "share?"},
    "calibration": _METHOD
    | {"trials": NUMBER, "held_out": "share?", "uncalibrated": SHARE}
    | dict.fromkeys(("balanced_accuracy", "balanced_uncalibrated"), "share?"),
    "worn": _METHOD | {"n_channels": NUMBER, "n_worn": NUMBER},
    "bank": _METHOD
    | {"kind": TEXT, "unit": TEXT, "low": NUMBER, "high": NUMBER}
    | {"weight": "share?", "mean_weight": SHARE, "layout": "text?"},
    "people": _RUN
    | dict.fromkeys(("person", "true", "predicted", "baseline"), TEXT)
    | {"trials": NUMBER, "right": NUMBER},
    "predictions": _RUN | dict.fromkeys(("trial", "true", "predicted"), NUMBER),
    "failures": _METHOD | {"cause": TEXT},
}
_MONTAGE = {"count": NUMBER, "features": TEXT}
_MONTAGE_RUN = _MONTAGE | {"optimizer": TEXT, "seed": NUMBER}
_ELECTRODES = {
    "results": _MONTAGE_RUN
    | dict.fromkeys(("cost", "information", "correlation", "cost_per_term", "explained"), NUMBER)
    | {"electrodes": TEXT, "n_evaluations": NUMBER, "seconds": NUMBER},
    "selected": _MONTAGE | {"electrode": TEXT, "selected": FLAG, "frequency": SHARE},
    "history": _MONTAGE_RUN | {"evaluations": NUMBER, "best_cost": "number?"},
    "adaptation": {"optimizer": TEXT} | _LEARNED,
    "sources": {
        "row": NUMBER,
        "source": NUMBER,
        "electrode": TEXT,
        "unmixed": FLAG,
        "value": NUMBER,
    },
}
COLUMNS: Mapping[str, Mapping[str, Mapping[str, str]]] = {
    "select": _SELECTION,
    "sweep": _SELECTION,
    "electrodes": _ELECTRODES,
}
_FLAGS = {"true": 1.0, "false": 0.0, "1": 1.0, "0": 0.0, "": np.nan}


def for_a_target(kinds: Mapping[str, str]) -> dict[str, str]:
    """Return a table's columns for a continuous target, whose R² may be below 0."""
    return {name: kind.replace(SHARE, NUMBER) for name, kind in kinds.items()}


def read_table(path: Path, kinds: Mapping[str, str]) -> pd.DataFrame:
    """Read and check the columns that `kinds` names."""
    with located(path):
        text = read_text(path).text
        with suppress(ValueError, pd.errors.ParserWarning):
            return _as_written(text, kinds)
        return _as_saved(text, kinds)


def _as_written(text: str, kinds: Mapping[str, str]) -> pd.DataFrame:
    """Read a table as jaxsel wrote it, quickly and strictly.

    Whatever this refuses goes to `_as_saved`, which can say what is wrong.
    """
    if UNDECODABLE in text or not text.endswith("\n"):
        raise InputError
    types = {name: str if kind.startswith((TEXT, FLAG)) else float for name, kind in kinds.items()}
    empty = {name: [""] for name, each in types.items() if each is float}
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        given = pd.read_csv(
            io.StringIO(text),
            dtype=types,
            keep_default_na=False,
            na_values=empty,
            index_col=False,
            low_memory=False,
        )
    columns = {}
    for name, kind in kinds.items():
        if name not in given and not kind.endswith("?"):
            raise InputError
        if name in given:
            columns[name] = _converted(given[name], kind)
            if _is_wrong(columns[name], kind).any():
                raise InputError
    return pd.DataFrame(columns)


def _as_saved(text: str, kinds: Mapping[str, str]) -> pd.DataFrame:
    """Read a table as a spreadsheet may have saved it, and name the place of any fault."""
    if UNDECODABLE in text:
        line = text.partition(UNDECODABLE)[0].count("\n") + 1
        raise InputError(f"line {line} is not UTF-8 text; save the file as UTF-8")
    table = parse_delimited(text)
    columns = {}
    for name, kind in kinds.items():
        if kind.endswith("?") and table.find(name) is None:
            continue
        column = table.column(name)
        if kind.startswith((TEXT, FLAG)):
            values = pd.Series(table.cells(column))
        else:
            values = pd.Series(table.numbers([column], kind.endswith("?"))[:, 0])
        columns[name] = _converted(values, kind)
        for row in np.flatnonzero(_is_wrong(columns[name], kind)).tolist():
            wanted = "true or false" if kind.startswith(FLAG) else "from 0 to 1"
            raise InputError(
                f"{table.place(row, column)}: {table.cells(column)[row]!r} is not {wanted}"
            )
    return pd.DataFrame(columns)


def _converted(values: pd.Series, kind: str) -> pd.Series:
    """Return text without its escapes, and flags as 1 or 0. A bad flag becomes infinity."""
    if kind.startswith(TEXT):
        return values.map({cell: original_text(cell) for cell in values.unique()})
    if kind.startswith(FLAG):
        flags = {cell: _FLAGS.get(str(cell).strip().lower(), np.inf) for cell in values.unique()}
        return values.map(flags).astype(float)
    return values


def _is_wrong(values: pd.Series, kind: str) -> pd.Series:
    if kind.startswith(TEXT):
        return values.isna()
    is_outside = np.isinf(values) if kind.startswith(NUMBER) else (values < 0) | (values > 1)
    return is_outside | (values.isna() & (not kind.endswith("?")))
