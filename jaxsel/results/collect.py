"""From the records of runs to the rows that each subject and setup has in the tables."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxsel.base.columns import RUN, Columns, count_rows, repeated, take
from jaxsel.classifiers.bank_lens import LAYOUT, LAYOUTS
from jaxsel.data.bank import Factor
from jaxsel.evaluation.scores import as_texts, score_columns
from jaxsel.models.trained import TrainedModel
from jaxsel.results.histories import mean_history
from jaxsel.results.manifest import Entry, Part, unit_names
from jaxsel.results.records import Records
from jaxsel.selection.artifacts import ALONE, WITHOUT
from jaxsel.selection.results import CONTROLS, SETTING, Results, settings_in
from jaxsel.selection.sizes import is_new_size
from jaxsel.selection.votes import VOTES, people_rows
from jaxsel.stats import Undefined, stability

Finished = Mapping[str, tuple[Records, int]]


class Final(NamedTuple):
    """What the search on all trials found, besides its subset."""

    settings: dict[str, float]
    n_components: int
    n_unconverged: int
    model: TrainedModel | None  # scikit-learn's cannot be saved


class SubjectResult(NamedTuple):
    part: Part
    tables: dict[str, Columns]  # by the names of their files, without `.csv`
    final: Final | None

    def labelled(self, table: Columns) -> Columns:
        """Put the subject and the setup in front. A table may name the subjects itself."""
        labels = {"subject": self.part.subject, **self.part.method.labels}
        return {name: repeated(label, count_rows(table)) for name, label in labels.items()} | table


def collect(manifest: Iterable[Part], finished: Finished) -> list[SubjectResult]:
    """Sum up each part of a manifest. Runs that have no record yet are left out."""
    return [result for part in manifest if (result := _of_part(part, finished))]


def _of_part(part: Part, finished: Finished) -> SubjectResult | None:
    done = [entry for entry in part.entries if entry.key in finished and not entry.shuffle]
    if not (scored := [entry for entry in done if entry.fold is not None]):
        return _unscored(part, _gathered(done, finished)) if done and not part.entries[1:] else None
    found, n_features = _gathered(scored, finished), len(part.features.feature_names)
    if not count_rows(tests := _tests(part, scored, found)):
        return None
    supports = _unpacked(found.runs["kept"], n_features)
    by_unit, classes = _by_unit(part, supports, part.method.by), finished[scored[0].key][0].classes
    tables = {
        "results": _rows(part, tests, classes, supports, by_unit),
        "curve": _curve(tests),
        "confusion": _confusion(tests, classes),
        "people": _people(part, tests, classes),
        "stability": _stability(by_unit),
        **(
            _of_searches(part, take(found.runs, np.unique(tests[RUN])))
            if part.method.searches
            else {}
        ),
        "permutations": _permutations(part, finished),
        "calibration": _calibration(found.calibration),
    }
    final, weights = None, None
    if done[-1].fold is None:
        last = _gathered(done[-1:], finished)
        final, weights = _final(part, last), _widened(last.runs["weights"], n_features)[0]
        tables["front"] = _front(part, last.front)
    tables["bank"] = _bank(part, found.runs, final)
    tables["selected"] = _selected(part, supports, weights)
    result = SubjectResult(part, {}, final)
    return result._replace(
        tables={name: result.labelled(rows) for name, rows in tables.items() if rows}
    )


def _unscored(part: Part, last: Results) -> SubjectResult:
    """Return what the search on all trials kept, for a subject whose score is withheld."""
    weights = _widened(last.runs["weights"], len(part.features.feature_names))[0]
    table = _selected(part, weights[None] > 0, weights)
    table |= {name: np.full(len(weights), np.nan) for name in table if name.endswith("frequency")}
    result = SubjectResult(part, {}, _final(part, last))
    return result._replace(tables={"selected": result.labelled(table)})


def _gathered(entries: Sequence[Entry], finished: Finished) -> Results:
    """Return the results of these runs in their order, from whichever batches hold them."""
    batches: dict[int, tuple[Records, list[tuple[int, int]]]] = {}
    for place, entry in enumerate(entries):
        records, row = finished[entry.key]
        batches.setdefault(id(records), (records, []))[1].append((place, row))
    parts, places = [], []
    n_bytes = max(records.results.runs["kept"].shape[1] for records, _ in batches.values())
    for records, pairs in batches.values():
        order, rows = np.array(pairs).T
        parts.append(results := records.results.take(rows))
        results.runs["kept"] = _widened(results.runs["kept"], n_bytes)
        results.runs["device"] = repeated(records.environment["device"], len(rows))
        places.append(order)
    return (
        parts[0]
        if len(parts) == 1
        else Results.joined(parts).take(np.concatenate(places).argsort())
    )


def _widened(rows: np.ndarray, width: int) -> np.ndarray:
    """Add the zeros that a row may lack at its end."""
    return rows if rows.shape[1] == width else np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


def _unpacked(bits: np.ndarray, n_features: int) -> Bool[np.ndarray, "rows features"]:
    return np.unpackbits(bits, axis=1, count=n_features).view(bool)


def _tests(part: Part, entries: Sequence[Entry], found: Results) -> Columns:
    """Return the part's tests, each with its place and with what it takes from its run. The tests
    of a run that scores several subjects share its time."""
    runs, listed = found.tests[RUN], zip(Entry._fields, zip(*entries, strict=True), strict=True)
    of_entries = {
        name: np.array(cells, object if name == "tested" else None)[runs] for name, cells in listed
    }
    names = "device", "stop_reason", "seconds", "hypervolume"
    of_runs = {name: found.runs[name][runs] for name in names if name in found.runs}
    of_runs["seconds"] = of_runs["seconds"] / np.bincount(runs)[runs]
    if part.method.searches:
        lowest = np.fmin.reduce(found.runs["course"][:, 1], axis=1).astype(float).round(6)
        of_runs["best_cost"] = np.where(np.isfinite(lowest), lowest, np.nan)[runs]
    tests = of_entries | of_runs | found.tests
    if CONTROLS[0] in tests:
        tests["subject_fold"] = of_entries["fold"]
        return take(tests, tests["tested"].argsort(kind="stable"))
    # The runs of a shared subset belong to the parts of all subjects.
    return take(tests, tests["tested"] == part.subject) if "tested" in found.tests else tests


def _rows(
    part: Part,
    tests: Columns,
    classes: Sequence[Any],
    supports: Bool[np.ndarray, "searches features"],
    by_unit: Bool[np.ndarray, "searches units"],
) -> Columns:
    n_selected, runs = tests["n_selected"], tests[RUN]
    is_projected = n_selected < supports.sum(axis=1)[runs]
    further = (
        "split",
        "n_train",
        "n_test",
        "device",
        "stop_reason",
        *CONTROLS,
        *WITHOUT,
        *ALONE,
        "subject_fold",
        "hypervolume",
        "best_cost",
    )
    return {
        **_places(tests),
        **score_columns(tests, classes, supports.shape[1]),
        "by": repeated(part.method.by, len(runs)),
        "n_units": np.where(is_projected, n_selected, by_unit.sum(axis=1)[runs]),
        **{name: tests[name] for name in further if name in tests},
        **{name: as_texts(tests[name]) for name in ["baseline_confusion"] if name in tests},
    }


def _places(tests: Columns) -> Columns:
    return {"subject": tests["tested"], "seed": tests["seed"], "fold": tests["fold"]}


def _curve(tests: Columns) -> Columns:
    if "sizes" not in tests:
        return {}
    places = {
        name: column.repeat(tests["sizes"].shape[1]) for name, column in _places(tests).items()
    }
    table = places | {
        "size": tests["sizes"].ravel(),
        "held_out": tests["held_out_by_size"].ravel(),
        "search_score": tests["search_score_by_size"].ravel(),
        "chosen": tests["chosen_size"].ravel(),
    }
    if "balanced_accuracy_by_size" in tests:
        table["balanced_accuracy"] = tests["balanced_accuracy_by_size"].ravel()
    return take(table, is_new_size(tests["sizes"]).ravel())


def _confusion(tests: Columns, classes: Sequence[Any]) -> Columns:
    places, subjects = pd.factorize(tests["tested"])
    sums = np.zeros((len(subjects), len(classes), len(classes)), int)
    np.add.at(sums, places, tests["confusion"])
    subject, true, predicted = np.indices(sums.shape).reshape(3, -1)
    names = np.array(classes)
    return {
        "subject": subjects[subject],
        "true": names[true],
        "predicted": names[predicted],
        "trials": sums.ravel(),
    }


def _people(part: Part, tests: Columns, classes: Sequence[Any]) -> Columns:
    """Runs that were saved without their votes leave the table out."""
    if not part.features.people or VOTES[0] not in tests or np.isnan(tests[VOTES[0]]).any():
        return {}
    return people_rows(tests, _places(tests), part.features.people, classes)


def _stability(by_unit: Bool[np.ndarray, "searches units"]) -> Columns:
    """Count features, channels or bands, as the search did."""
    row = np.full((3, 1), np.nan)
    with suppress(Undefined):
        row[:, 0] = stability(by_unit)
    return dict(zip(("stability", "low", "high"), row, strict=True))


def _by_unit(
    part: Part, supports: Bool[np.ndarray, "searches features"], unit: str
) -> Bool[np.ndarray, "searches units"]:
    if unit == "feature":
        return supports
    places = _unit_numbers(part, unit)
    is_kept = np.zeros((len(supports), places.max() + 1), bool)
    searches, features = supports.nonzero()
    is_kept[searches, places[features]] = True
    return is_kept


def _unit_numbers(part: Part, unit: str) -> np.ndarray:
    return pd.factorize(np.array(unit_names(part.features, unit), object))[0]


def _of_searches(part: Part, runs: Columns) -> dict[str, Columns]:
    tables = {"history": mean_history(runs["course"])}
    if "learned" in runs:
        probability = np.nanmean(runs["learned"], axis=0, dtype=float).round(6)
        tables["adaptation"] = {"scale": np.array(part.method.scales), "probability": probability}
    return tables


def _permutations(part: Part, finished: Finished) -> Columns:
    """Return the mean of each shuffle whose folds are all done. Shuffles use the first seed."""
    if not any(entry.shuffle for entry in part.entries):
        return {}
    entries = [
        entry
        for entry in part.entries
        if entry.seed == part.entries[0].seed and entry.fold is not None
    ]
    unfinished = {entry.shuffle for entry in entries if entry.key not in finished}
    if not (entries := [entry for entry in entries if entry.shuffle not in unfinished]):
        return {}
    tests = _gathered(entries, finished).tests
    shuffles, of_run = np.unique([entry.shuffle for entry in entries], return_inverse=True)
    table = {"shuffle": shuffles}
    for name in ("held_out", "balanced_accuracy"):
        is_known = name in tests
        scores = tests[name] if is_known else np.full(len(tests[RUN]), np.nan)
        by_run = np.bincount(tests[RUN], scores) / np.bincount(tests[RUN])
        table[name] = np.bincount(of_run, by_run) / np.bincount(of_run)
    return table


def _calibration(points: Columns) -> Columns:
    if not points:
        return {}
    table = pd.DataFrame(points).drop(columns=RUN).rename(columns={"tested": "subject"})
    means = table.groupby(["subject", "trials"], as_index=False).mean()
    return {name: column.to_numpy() for name, column in means.items()}


def _final(part: Part, last: Results) -> Final:
    model = next((kept.model for kept in last.models if kept.subject in ("", part.subject)), None)
    counts = (int(last.runs[name][0]) for name in ("n_components", "n_unconverged"))
    return Final(settings_in(last.runs, 0), next(counts), next(counts), model)


def _front(part: Part, front: Columns) -> Columns:
    names = np.array(unit_names(part.features, part.method.by), object)
    kept = ["; ".join(dict.fromkeys(names[row])) for row in _unpacked(front["kept"], len(names))]
    return {
        "size": front["size"],
        "score": front["score"].round(5),
        "kept": np.array(kept, object),
        **{
            name: front[name] for name in ("criterion", "standard_error", "chosen") if name in front
        },
        # A bank's weights have a table of their own.
        **{
            name.removeprefix(SETTING): front[name]
            for name in front
            if name.startswith(SETTING) and not part.features.factors
        },
    }


def _bank(part: Part, runs: Columns, final: Final | None) -> Columns:
    """Return each band's and each window's weight from all trials, and its mean over the folds."""
    factors = list(map(Factor._make, part.features.factors))
    if not factors or SETTING + factors[0].name not in runs:
        return {}
    table = {
        name: np.array(cells, object if name in ("kind", "unit") else float)
        for name, cells in zip(Factor._fields, zip(*factors, strict=True), strict=True)
    }
    weights = [final.settings[factor.name] if final else np.nan for factor in factors]
    means = [runs[SETTING + factor.name].mean() for factor in factors]
    table |= {"weight": np.round(weights, 4), "mean_weight": np.round(means, 4)}
    if not final or LAYOUT not in final.settings:
        return table
    chosen = {"layout": LAYOUTS[int(final.settings[LAYOUT])], "alpha": final.settings["alpha"]}
    return table | {name: repeated(value, len(factors)) for name, value in chosen.items()}


def _selected(
    part: Part, supports: Bool[np.ndarray, "searches features"], weights: np.ndarray | None
) -> Columns:
    """Return each feature's weight from all trials, and the share of the searches that kept it, or
    any feature of its channel or its band."""
    features, n_features = part.features, supports.shape[1]
    table = {
        **{
            unit: np.array(unit_names(features, unit), object)
            for unit in ("feature", "channel", "band")
        },
        "selected": np.full(n_features, None) if weights is None else weights > 0,
        "weight": np.full(n_features, np.nan) if weights is None else weights,
        "frequency": supports.mean(axis=0),
    }
    for unit in ("channel", "band"):
        shares = _by_unit(part, supports, unit).mean(axis=0)
        table[f"{unit}_frequency"] = shares[_unit_numbers(part, unit)]
    return table | (
        {"artifact": np.array(features.artifacts, object)} if features.artifacts else {}
    )
