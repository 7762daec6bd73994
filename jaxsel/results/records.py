"""The results of a batch as they are saved: without what no table needs, and as JSON by columns."""

import base64
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.base.columns import count_rows
from jaxsel.models.model_file import from_outline, outline_of
from jaxsel.models.trained import PARTS, can_be_saved
from jaxsel.results.histories import summed_up
from jaxsel.selection.results import BatchResults, KeptModel

_TABLES = "runs", "tests", "front", "calibration", "predictions"
_NEEDED = {"kept", "course", "seconds", "stop_reason"}


class Records(NamedTuple):
    """Finished runs, with a key for each row of `results.runs`."""

    keys: Sequence[str]
    results: BatchResults
    classes: Sequence[Any]
    environment: Mapping[str, Any]


def slimmed(results: BatchResults) -> BatchResults:
    """Return the results without what no table needs.

    A subset is kept as bits, and of a history a few points and what was learned in the end. Only
    runs that keep a model also keep their weights.
    """
    runs = dict(results.runs)
    front = dict(results.front)
    runs["kept"] = np.packbits(runs["weights"] != 0, axis=1)
    if front:
        front["kept"] = np.packbits(front.pop("weights") != 0, axis=1)
    else:
        del runs["weights"]
    return results._replace(
        runs=runs | summed_up(results.history, count_rows(runs)),
        front=front,
        history={},
        models=[kept for kept in results.models if can_be_saved(kept.model)],
    )


def as_json(records: Records) -> dict[str, Any]:
    arrays: dict[str, np.ndarray] = {}
    models = [
        [run, outline_of(model, f"/{number}", arrays), subject]
        for number, (run, model, subject) in enumerate(records.results.models)
    ]
    tables = {name: getattr(records.results, name) for name in _TABLES} | {"arrays": arrays}
    return {
        "environment": records.environment,
        "classes": records.classes,
        "keys": records.keys,
        "tables": {
            name: {key: _encoded(column) for key, column in table.items()}
            for name, table in tables.items()
        },
        "models": models,
    }


def from_json(content: Mapping[str, Any]) -> Records:
    tables = {
        name: {key: _decoded(column) for key, column in table.items()}
        for name, table in content["tables"].items()
    }
    arrays = tables.pop("arrays")
    models = [
        KeptModel(run, from_outline(outline, arrays.__getitem__, PARTS), subject)
        for run, outline, subject in content["models"]
    ]
    results = BatchResults(**tables, history={}, models=models)
    keys = content["keys"]
    is_even = all(len(set(map(len, table.values()))) <= 1 for table in tables.values())
    has_runs = results.runs.keys() >= _NEEDED and count_rows(results.runs) == len(keys)
    if not (is_even and has_runs and (results.tests or results.front)):
        raise InputError("a run is not whole")
    return Records(keys, results, content["classes"], content["environment"])


def _encoded(column: np.ndarray) -> Any:
    if column.dtype.kind in "OU":
        return column.tolist()
    return {
        "type": column.dtype.str,
        "shape": column.shape,
        "bytes": base64.b64encode(column.tobytes()).decode(),
    }


def _decoded(saved: Any) -> np.ndarray:
    if isinstance(saved, list):
        return np.array(saved, object)
    kind = np.dtype(saved["type"])
    data = base64.b64decode(saved["bytes"], validate=True)
    if kind.kind not in "biuf" or math.prod(saved["shape"]) * kind.itemsize != len(data):
        raise InputError("a column does not hold numbers")
    return np.frombuffer(data, kind).reshape(saved["shape"])
