"""The tables of an output folder of `select` or `sweep`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxsel.base.spreadsheet import as_csv
from jaxsel.results.collect import SubjectResult
from jaxsel.results.manifest import unit_names
from jaxsel.results.records import Record

TABLES = (
    *("results.csv", "selected.csv", "front.csv", "curve.csv", "confusion.csv"),
    *("stability.csv", "history.csv", "adaptation.csv", "permutations.csv"),
    *("calibration.csv", "worn.csv"),
)


def result_tables(results: Sequence[SubjectResult]) -> dict[str, pd.DataFrame]:
    """The tables by their files' names. One that has no rows is left out."""
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES}
    for each in results:
        own = {"selected": feature_table(each), **each.summaries}
        if each.final:
            own["front"] = _front_table(each, each.final)
        tables = {name: _labelled(each, table) for name, table in own.items()}
        tables |= {"results": each.rows, "curve": each.curve, "confusion": each.confusion}
        for name, table in tables.items():
            parts[f"{name}.csv"] += [table] * (len(table) > 0)
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items() if frames}


def as_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, str | bytes]:
    return {name: as_csv(table) for name, table in tables.items()}


def feature_table(result: SubjectResult) -> pd.DataFrame:
    """Each feature's weight from all trials, and the share of outer folds that kept it."""
    features, final = result.part.features, result.final
    weights = np.full(len(features.feature_names), 0 if final else np.nan, float)
    if final:
        weights[final["kept"]] = final["weights"]
    return pd.DataFrame(
        {
            "feature": features.feature_names,
            "channel": features.channels,
            "band": features.bands,
            "selected": weights > 0 if final else None,
            "weight": weights,
            **dict(result.frequencies.items()),
            **({"artifact": features.artifacts} if features.artifacts else {}),
        }
    )


def _front_table(result: SubjectResult, final: Record) -> pd.DataFrame:
    front = pd.DataFrame(final["front"])
    names = unit_names(result.part.features, result.part.method.by)
    kept = ["; ".join(dict.fromkeys(names[column] for column in row)) for row in front.features]
    table = pd.DataFrame({"size": front["size"], "score": front.score.round(5), "kept": kept})
    table = table.join(front.filter(["criterion", "standard_error", "chosen"]))
    return table.join(pd.DataFrame(list(front.params)))


def _labelled(result: SubjectResult, frame: pd.DataFrame) -> pd.DataFrame:
    labels = {"subject": result.part.subject, **result.part.method.labels}
    # A cohort's table may name the subjects that were scored.
    return pd.DataFrame(labels, index=frame.index).assign(**dict(frame.items()))
