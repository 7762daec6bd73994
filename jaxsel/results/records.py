"""A run's result as plain values, which can be saved or sent."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxsel.models.model_file import can_be_saved, model_bytes
from jaxsel.selection.runs import Result, Test

Record: TypeAlias = dict[str, Any]
_HISTORY_POINTS = 50


def record_of(result: Result) -> Record:
    choice, model = result.choice, result.model
    kept = np.flatnonzero(choice.weights)
    record = {
        "classes": result.classes.tolist(),
        "kept": kept.tolist(),
        "weights": choice.weights[kept].tolist(),
        "params": choice.params,
        "stop_reason": choice.stop_reason,
        "history": _thinned(choice.history),
    }
    if model is None:
        tests = {} if result.tests is None else {"tests": list(map(_of_test, result.tests))}
        controls = {"controls": _plain(result.controls)} if result.controls else {}
        return record | {"scores": _plain(result.scores or {})} | tests | controls
    plain = {"criterion": choice.front.get("criterion", result.criterion)}
    plain["features"] = choice.front.features.map(np.ndarray.tolist)
    return record | {
        "front": choice.front.drop(columns=["weights", "cost"]).assign(**plain).to_dict("list"),
        "n_components": None if choice.projection is None else choice.size,
        "n_unconverged": int(choice.n_unconverged),
        "model": base64.b64encode(model_bytes(model)).decode() if can_be_saved(model) else None,
    }


def split_name(test: Int[np.ndarray, " test"]) -> int:
    """A number that is equal for splits which test the same rows."""
    return zlib.crc32(np.sort(test).astype("<i4").tobytes())


def _of_test(test: Test) -> Record:
    place = {"tested": test.subject, "fold": test.fold, "split": split_name(test.rows)}
    return {
        "place": place | {"n_train": test.n_train, "n_test": len(test.rows)},
        "scores": _plain(test.scores),
        "controls": test.controls,
        "calibration": test.calibration,
    }


def _plain(scores: Mapping[str, Any]) -> Record:
    return {name: np.asarray(value).tolist() for name, value in scores.items()}


def learned_chances(generation: Mapping[str, float]) -> list[float]:
    """The learned probability of each scale factor, in one row of a history."""
    return [value for name, value in generation.items() if name.startswith("scale_probability")]


def _thinned(history: pd.DataFrame) -> dict[str, Any]:
    """The course of the search at a few generations, and the last state of all that adapts."""
    names, values = history.columns.tolist(), history.to_numpy(float)
    rows = np.unique(np.linspace(0, len(values) - 1, _HISTORY_POINTS).round().astype(int))
    course = [name for name in ("evaluations", "best_cost", "best_size") if name in names]
    # The last of several sizes may have needed no search.
    last = history.ffill().to_numpy(float)[-1] if np.isnan(values[-1]).any() else values[-1]
    return {name: values[rows, names.index(name)].round(6).tolist() for name in course} | {
        "last": dict(zip(names, last.round(6).tolist(), strict=True))
    }
