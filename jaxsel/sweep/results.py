"""The tables that `jaxsel select` writes."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxsel.spreadsheet import as_csv
from jaxsel.sweep.selection import SubjectResult, unit_names

TABLES = "results.csv", "selected.csv", "front.csv"
CURVE = "curve.csv"


def result_files(results: Sequence[SubjectResult], settings: Mapping[str, Any]) -> dict[str, str]:
    method = {key: settings[key] for key in ("optimizer", "classifier")}
    frames = (
        [each.evaluation.to_frame() for each in results],
        [feature_table(each) for each in results],
        [_front_table(each, settings["by"]) for each in results],
    )
    tables = {
        name: _joined(results, each, method) for name, each in zip(TABLES, frames, strict=True)
    }
    if len(curve := curve_table(results, method)):
        tables[CURVE] = curve
    return {name: as_csv(table) for name, table in tables.items()}


def curve_table(
    results: Sequence[SubjectResult], method: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """A row per subject, seed, fold and subset size; none if only one search was made per fold."""
    return _joined(results, [each.evaluation.curve() for each in results], method or {})


def feature_table(result: SubjectResult) -> pd.DataFrame:
    """Each feature's weight from all trials, and the share of outer folds that kept it."""
    return pd.DataFrame(
        {
            "feature": result.subject.feature_names,
            "channel": result.subject.channels,
            "band": result.subject.bands,
            "selected": result.final.support_,
            "weight": result.final.weights_,
            "frequency": result.frequency,
        }
    )


def _front_table(result: SubjectResult, by: str) -> pd.DataFrame:
    front, names = result.final.front_, unit_names(result.subject, by)
    kept = ["; ".join(dict.fromkeys(names[column] for column in row)) for row in front.features]
    table = pd.DataFrame({"size": front["size"], "score": front.score.round(5), "kept": kept})
    table = table.join(front.filter(["standard_error", "chosen"]))
    return table.join(pd.DataFrame(list(front.params)))


def _joined(
    results: Sequence[SubjectResult], frames: Sequence[pd.DataFrame], method: Mapping[str, str]
) -> pd.DataFrame:
    labelled = [
        pd.DataFrame({"subject": result.subject.name, **method}, index=frame.index).join(frame)
        for result, frame in zip(results, frames, strict=True)
    ]
    return pd.concat(labelled, ignore_index=True)
