"""Read saved work of format version 1, which has a record for each run."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.base.columns import RUN, Columns
from jaxsel.models.trained import model_from
from jaxsel.results.histories import HISTORY_POINTS, learned_chances
from jaxsel.results.records import Records
from jaxsel.selection.results import SETTING, BatchResults, KeptModel

_NEEDED = {"classes", "kept", "weights", "params", "history", "seconds"}
_CURVE = "sizes", "held_out_by_size", "search_score_by_size", "chosen_size"
_POINT = "trials", "held_out", "uncalibrated"


def records_in(content: Mapping[str, Any]) -> list[Records]:
    return [
        Records([key], _results(record), record["classes"], content["environment"])
        for key, record in content["runs"].items()
    ]


def _results(record: Mapping[str, Any]) -> BatchResults:
    if not record.keys() >= _NEEDED or not record.keys() & {"scores", "front"}:
        raise InputError("a run is not whole")
    history = record["history"]
    course = np.array([history["evaluations"], history["best_cost"]], np.float32)
    run = {
        "kept": _as_bits([record["kept"]])[0],
        "course": np.pad(course, ((0, 0), (0, HISTORY_POINTS - course.shape[1])), "edge"),
        "seconds": record["seconds"],
        "stop_reason": record.get("stop_reason"),
    }
    learned = np.array(learned_chances(history["last"]), np.float32)
    if len(learned) and np.isfinite(learned).all():
        run["learned"] = learned
    if "scores" in record:
        return BatchResults(_table([run]), _tests(record), {}, {}, _calibration(record), [])
    weights = np.zeros(max(record["kept"]) + 1)
    weights[record["kept"]] = record["weights"]
    run |= {
        "weights": weights,
        "n_components": record["n_components"] or 0,
        "n_unconverged": record["n_unconverged"],
        **_settings(record["params"]),
    }
    saved = record["model"]
    models = [KeptModel(0, model_from(base64.b64decode(saved)))] if saved else []
    return BatchResults(_table([run]), {}, _front(record["front"]), {}, {}, models)


def _tests(record: Mapping[str, Any]) -> Columns:
    rows = []
    for test in record.get("tests") or [record]:
        scores = {
            name: value for name, value in test["scores"].items() if name not in _CURVE or value
        }
        rows.append({RUN: 0, "balanced_baseline": np.nan, **test.get("place", {}), **scores})
        rows[-1] |= test.get("controls", {})
    return _table(rows)


def _calibration(record: Mapping[str, Any]) -> Columns:
    return _table(
        [
            {RUN: 0, "tested": test["place"]["tested"], **dict(zip(_POINT, point, strict=True))}
            for test in record.get("tests", ())
            for point in test["calibration"]
        ]
    )


def _front(saved: Mapping[str, Sequence[Any]]) -> Columns:
    plain = [name for name in saved if name not in ("features", "params")]
    rows = [
        {RUN: 0, **{name: saved[name][row] for name in plain}, **_settings(params)}
        for row, params in enumerate(saved["params"])
    ]
    return _table(rows) | {"kept": _as_bits(saved["features"])}


def _settings(params: Mapping[str, float]) -> dict[str, float]:
    return {SETTING + name: value for name, value in params.items()}


def _as_bits(subsets: Sequence[Sequence[int]]) -> np.ndarray:
    """Pack each subset's column numbers as bits.

    A record does not tell how many features there are, so the bits end with the last kept.
    """
    is_kept = np.zeros((len(subsets), max(map(max, subsets)) + 1), bool)
    for row, columns in zip(is_kept, subsets, strict=True):
        row[columns] = True
    return np.packbits(is_kept, axis=1)


def _table(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {
        name: np.array([row[name] for row in rows], object if isinstance(value, str) else None)
        for name, value in (rows[0].items() if rows else ())
    }
