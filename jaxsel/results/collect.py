"""From the records of runs to each subject's result in each setup."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxsel.evaluation.scores import evaluation_of
from jaxsel.results.histories import mean_history
from jaxsel.results.manifest import Entry, Part, unit_names
from jaxsel.results.records import Record
from jaxsel.stats import Undefined, stability


class SubjectResult(NamedTuple):
    part: Part
    rows: pd.DataFrame  # per seed and fold
    curve: pd.DataFrame  # per seed, fold and size
    confusion: pd.DataFrame  # per tested subject and pair of classes
    frequencies: pd.DataFrame  # per feature
    summaries: dict[str, pd.DataFrame]  # over its runs, by the name of their table
    final: Record | None  # of the search on all trials


def collect(manifest: Iterable[Part], records: Mapping[str, Record]) -> list[SubjectResult]:
    """Sum up each part of a manifest. Runs that have no record yet are left out."""
    results = []
    for part in manifest:
        done = [each for each in part.entries if each.key in records and not each.shuffle]
        if scored := [each for each in done if each.fold is not None]:
            final = records[done[-1].key] if done[-1].fold is None else None
            summed = _of_cohort if "tests" in records[scored[0].key] else _of_subject
            results.append(summed(part, scored, records, final))
    return results


def environments(records: Iterable[Record]) -> list[dict[str, Any]]:
    """Each distinct device and set of versions that computed a run."""
    return list({repr(each["environment"]): each["environment"] for each in records}.values())


def agreement(
    part: Part, supports: Bool[np.ndarray, "searches features"]
) -> dict[str, pd.DataFrame]:
    """The table `stability`, which counts features, channels or bands as the search did."""
    row = np.full(3, np.nan)
    with suppress(Undefined):
        row[:] = stability(_by_unit(part, supports))
    return {"stability": pd.DataFrame([row], columns=["stability", "low", "high"])}


def frequencies(part: Part, supports: Bool[np.ndarray, "searches features"]) -> pd.DataFrame:
    """The share of searches that kept each feature, and any feature of its channel or its band."""
    shares = {"frequency": supports.mean(axis=0)}
    for unit in ("channel", "band"):
        places, units = pd.factorize(np.array(unit_names(part.features, unit)))
        is_kept = np.zeros((len(supports), len(units)), bool)
        searches, features = np.nonzero(supports)
        is_kept[searches, places[features]] = True
        shares[f"{unit}_frequency"] = is_kept.mean(axis=0)[places]
    return pd.DataFrame(shares)


def _by_unit(
    part: Part, supports: Bool[np.ndarray, "searches features"]
) -> Bool[np.ndarray, "searches units"]:
    if part.method.by == "feature":
        return supports
    units = np.array(unit_names(part.features, part.method.by))
    return pd.DataFrame(supports.T).groupby(units).any().to_numpy().T


def _of_subject(
    part: Part, entries: list[Entry], records: Mapping[str, Record], final: Record | None
) -> SubjectResult:
    own = [records[entry.key] for entry in entries]
    supports = _supports(part, own)
    summaries = agreement(part, supports) | _of_searches(part, own) | _permutations(part, records)
    rows, curve, confusion = _scores(part, entries, own)
    rows = rows.join(pd.DataFrame([record.get("controls", {}) for record in own]))
    return SubjectResult(
        part, rows, curve, confusion, frequencies(part, supports), summaries, final
    )


def _of_cohort(
    part: Part, entries: list[Entry], records: Mapping[str, Record], final: Record | None
) -> SubjectResult:
    """A search has a row for each fold of each subject that it scored, and they share its time."""
    tests = [(each, test) for each in entries for test in records[each.key]["tests"]]
    tests.sort(key=lambda pair: pair[1]["place"]["tested"])
    own = [
        search | {"scores": test["scores"], "seconds": search["seconds"] / len(search["tests"])}
        for entry, test in tests
        for search in [records[entry.key]]
    ]
    places = [entry._replace(**test["place"]) for entry, test in tests]
    rows, curve, confusion = _scores(part, places, own)
    more = pd.DataFrame([{**test["controls"], "subject_fold": each.fold} for each, test in tests])
    points = pd.DataFrame(
        [(test["place"]["tested"], *point) for _, test in tests for point in test["calibration"]],
        columns=["subject", "trials", "held_out", "uncalibrated"],
    )
    searches = [records[entry.key] for entry in entries]
    supports = _supports(part, searches)
    summaries = (
        agreement(part, supports) | _of_searches(part, searches) | _permutations(part, records)
    )
    summaries["calibration"] = points.groupby(["subject", "trials"], as_index=False).mean()
    return SubjectResult(
        part, rows.join(more), curve, confusion, frequencies(part, supports), summaries, final
    )


def _supports(part: Part, records: Sequence[Record]) -> Bool[np.ndarray, "searches features"]:
    supports = np.zeros((len(records), len(part.features.feature_names)), bool)
    for row, record in zip(supports, records, strict=True):
        row[record["kept"]] = True
    return supports


def _scores(
    part: Part, entries: Sequence[Entry], own: Sequence[Record]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A result's `rows`, `curve` and `confusion`."""
    supports = _supports(part, own)
    scores = [
        record["scores"] | {"weights": row, "seconds": record["seconds"]}
        for record, row in zip(own, supports, strict=True)
    ]
    evaluation = evaluation_of(scores, (0,), np.array(own[0]["classes"]))
    runs = pd.DataFrame(entries)
    places = pd.DataFrame(
        {"subject": runs.tested, **part.method.labels, "seed": runs.seed, "fold": runs.fold}
    )
    n_selected = evaluation.n_selected[0]
    is_projected = n_selected < supports.sum(axis=1)
    rows = places.join(evaluation.to_frame().drop(columns=["seed", "fold"])).assign(
        by=part.method.by,
        n_units=np.where(is_projected, n_selected, _by_unit(part, supports).sum(axis=1)),
        **runs[["split", "n_train", "n_test"]],
        device=[record["environment"]["device"] for record in own],
        stop_reason=[record.get("stop_reason") for record in own],  # Some saved runs lack it.
    )
    sizes = evaluation.curve().drop(columns="seed").set_index("fold")
    return (
        rows,
        places.join(sizes, how="inner").reset_index(drop=True),
        _confusion(part, runs.tested, evaluation.classes, evaluation.confusion[0]),
    )


def _confusion(
    part: Part, tested: pd.Series, classes: np.ndarray, counts: np.ndarray
) -> pd.DataFrame:
    places, subjects = pd.factorize(tested)
    sums = [counts[places == place].sum(axis=0) for place in range(len(subjects))]
    subject, true, predicted = (
        each.ravel() for each in np.meshgrid(subjects, classes, classes, indexing="ij")
    )
    setups = {"true": true, "predicted": predicted, "trials": np.ravel(sums)}
    return pd.DataFrame({"subject": subject, **part.method.labels, **setups})


def _of_searches(part: Part, records: Sequence[Record]) -> dict[str, pd.DataFrame]:
    if not part.method.searches:
        return {}
    found = {"history": mean_history([record["course"] for record in records])}
    if learned := [record["learned"] for record in records if len(record["learned"])]:
        probability = np.mean(learned, axis=0, dtype=float).round(6)
        found["adaptation"] = pd.DataFrame(
            {"scale": part.method.scales, "probability": probability}
        )
    return found


def _permutations(part: Part, records: Mapping[str, Record]) -> dict[str, pd.DataFrame]:
    """The mean of each shuffle whose folds are all done. Shuffles use the first seed."""
    if not any(entry.shuffle for entry in part.entries):
        return {}
    scores: dict[int, list[list[float]]] = {}
    names = ["held_out", "balanced_accuracy"]
    for key, seed, fold, shuffle, *_ in part.entries:
        if seed == part.entries[0].seed and fold is not None:
            own = records[key]["scores"] if key in records else {}
            scores.setdefault(shuffle, []).append([own.get(name, np.nan) for name in names])
    means = pd.DataFrame([np.mean(each, axis=0) for each in scores.values()], columns=names)
    table = pd.DataFrame({"shuffle": list(scores)}).join(means)
    return {"permutations": table.dropna(subset="held_out")}
