"""From the records of runs to the tables of an output folder."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.data.subject import Subject
from jaxsel.evaluation.nested import Evaluation, evaluation_of
from jaxsel.spreadsheet import as_csv
from jaxsel.sweep.cells import Cell, unit_names
from jaxsel.sweep.jobs import Record
from jaxsel.sweep.plan import Plan, Run

TABLES = "results.csv", "selected.csv", "front.csv"
CURVE = "curve.csv"


class SubjectResult(NamedTuple):
    """One subject in one cell."""

    subject: Subject  # without its trials
    cell: Cell
    rows: pd.DataFrame  # per seed and fold
    curve: pd.DataFrame  # per seed, fold and size
    frequency: Float[np.ndarray, " features"]  # the share of outer searches that kept each
    n_channels: float  # that an outer search kept, on average
    final: Record | None  # of the search on all trials


def collect(plan: Plan, records: Mapping[str, Record]) -> list[SubjectResult]:
    """In the order of subjects and cells. Runs without a record are left out."""
    by_place: dict[tuple[int, str], list[Run]] = {}
    for run in plan.runs:
        if run.key in records:
            by_place.setdefault((run.cell, run.subject), []).append(run)
    return [
        _result(plan, runs, records)
        for runs in by_place.values()
        if any(run.fold is not None for run in runs)
    ]


def _result(plan: Plan, runs: list[Run], records: Mapping[str, Record]) -> SubjectResult:
    subject = plan.described[runs[0].cell, runs[0].subject]
    final = records[runs[-1].key] if runs[-1].fold is None else None
    runs = [run for run in runs if run.fold is not None]
    own = [records[run.key] for run in runs]
    supports = np.zeros((len(runs), len(subject.feature_names)), bool)
    for row, record in zip(supports, own, strict=True):
        row[record["kept"]] = True
    scores = [
        record["scores"] | {"weights": row, "seconds": record["seconds"]}
        for record, row in zip(own, supports, strict=True)
    ]
    evaluation: Evaluation = evaluation_of(scores, (0,), np.array(own[0]["classes"]))
    places = pd.DataFrame(
        {
            "subject": [plan.tested_subject(run) for run in runs],
            **plan.cells[runs[0].cell].labels,
            "seed": [run.seed for run in runs],
            "fold": [run.fold for run in runs],
        }
    )
    rows = places.join(evaluation.to_frame().drop(columns=["seed", "fold"]))
    rows["device"] = [record["environment"]["device"] for record in own]
    sizes = evaluation.curve().drop(columns="seed").set_index("fold")
    channels = pd.factorize(np.array(subject.channels))[0]
    return SubjectResult(
        subject,
        plan.cells[runs[0].cell],
        rows,
        places.join(sizes, how="inner").reset_index(drop=True),
        supports.mean(axis=0),
        float(np.mean([len(np.unique(channels[row])) for row in supports])),
        final,
    )


def result_tables(results: Sequence[SubjectResult]) -> dict[str, pd.DataFrame]:
    """By file name. One with no rows is left out."""
    parts = {
        TABLES[0]: [each.rows for each in results],
        TABLES[1]: [_labelled(each, feature_table(each)) for each in results],
        TABLES[2]: [
            _labelled(each, _front_table(each, each.final)) for each in results if each.final
        ],
        CURVE: [each.curve for each in results if len(each.curve)],
    }
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items() if frames}


def as_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, str | bytes]:
    return {name: as_csv(table) for name, table in tables.items()}


def curve_table(results: Iterable[SubjectResult]) -> pd.DataFrame:
    return pd.concat([each.curve for each in results], ignore_index=True)


def feature_table(result: SubjectResult) -> pd.DataFrame:
    """Each feature's weight from all trials, and the share of outer folds that kept it."""
    subject, final = result.subject, result.final
    weights = np.full(len(subject.feature_names), 0 if final else np.nan, float)
    if final:
        weights[final["kept"]] = final["weights"]
    return pd.DataFrame(
        {
            "feature": subject.feature_names,
            "channel": subject.channels,
            "band": subject.bands,
            "selected": weights > 0 if final else None,
            "weight": weights,
            "frequency": result.frequency,
        }
    )


def environments(records: Iterable[Record]) -> list[dict[str, Any]]:
    """Each distinct device and set of versions that computed a run."""
    return list({repr(each["environment"]): each["environment"] for each in records}.values())


def _front_table(result: SubjectResult, final: Record) -> pd.DataFrame:
    front, names = pd.DataFrame(final["front"]), unit_names(result.subject, result.cell.by)
    kept = ["; ".join(dict.fromkeys(names[column] for column in row)) for row in front.features]
    table = pd.DataFrame({"size": front["size"], "score": front.score.round(5), "kept": kept})
    table = table.join(front.filter(["standard_error", "chosen"]))
    return table.join(pd.DataFrame(list(front.params)))


def _labelled(result: SubjectResult, frame: pd.DataFrame) -> pd.DataFrame:
    labels = {"subject": result.subject.name, **result.cell.labels}
    return pd.DataFrame(labels, index=frame.index).join(frame)
