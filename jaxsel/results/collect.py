"""Turn the records of runs into the rows that each subject and setup has in the tables."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxsel.base.columns import RUN, Columns, count_rows, repeated, take
from jaxsel.classifiers.bank_weighting import LAYOUT, LAYOUTS
from jaxsel.data.bank import Factor
from jaxsel.data.signals.blocks import numbered
from jaxsel.evaluation.scores import as_texts, score_columns
from jaxsel.evaluation.target_scores import (
    is_of_a_target,
    owning_tests,
    with_target_scores,
    without_class_scores,
)
from jaxsel.models.trained import TrainedModel
from jaxsel.results.histories import mean_history
from jaxsel.results.manifest import Entry, Part, unit_names
from jaxsel.results.records import Records
from jaxsel.selection.artifacts import ALONE, WITHOUT
from jaxsel.selection.results import CONTROLS, SETTING, START, BatchResults, settings_in
from jaxsel.selection.sizes import is_new_size
from jaxsel.selection.votes import VOTES, people_rows
from jaxsel.stats import Undefined, stability

# For the key of each finished run: the records of its batch, and its row in them.
Finished = Mapping[str, tuple[Records, int]]
# The columns that end a row of results.csv, of which a study has only some.
_LAST_COLUMNS = (
    *("split", "n_train", "n_test", "device", "stop_reason"),
    *CONTROLS,
    *WITHOUT,
    *ALONE,
    *("subject_fold", "hypervolume", "best_cost"),
    *START,
)


class FinalSearch(NamedTuple):
    """What the search on all trials found, besides its subset."""

    settings: dict[str, float]
    n_components: int
    n_unconverged: int
    model: TrainedModel | None  # scikit-learn's cannot be saved


class SubjectResult(NamedTuple):
    """The rows that one subject and setup has in each table, and its search on all trials."""

    part: Part
    tables: dict[str, Columns]  # by the names of their files, without `.csv`
    final: FinalSearch | None
    held_out: Columns = {}  # the first seed's decisions on classes  # noqa: RUF012

    def labelled(self, table: Columns) -> Columns:
        """Put the subject and the setup in front. A table may name the subjects itself."""
        labels = {"subject": self.part.subject, **self.part.method.labels}
        return {name: repeated(label, count_rows(table)) for name, label in labels.items()} | table


def collect(manifest: Iterable[Part], finished: Finished) -> list[SubjectResult]:
    """Return the tables of each subject and setup. Runs that have no record yet are left out."""
    return [result for part in manifest if (result := _of_part(part, finished))]


def _of_part(part: Part, finished: Finished) -> SubjectResult | None:
    """Return the tables of one subject and setup, or None while it has no row in them."""
    done = [entry for entry in part.entries if entry.key in finished and not entry.shuffle]
    scored = [entry for entry in done if entry.fold is not None]
    if not scored:
        is_withheld = len(part.entries) == 1
        return _unscored(part, _gathered(done, finished)) if done and is_withheld else None
    found = _gathered(scored, finished)
    tests = _tests(part, scored, found)
    if not count_rows(tests):
        return None
    has_target = is_of_a_target(found.predictions)
    if has_target:
        tests = with_target_scores(
            tests, found.predictions, numbered(tests["tested"], tests["seed"])
        )
    n_features = len(part.features.feature_names)
    supports = _unpacked(found.runs["kept"], n_features)
    by_unit = _by_unit(part, supports, part.method.by)
    records, _ = finished[scored[0].key]
    tables = {
        "results": _rows(part, tests, records.classes, supports, by_unit),
        "curve": _curve(tests),
        "confusion": {} if has_target else _confusion(tests, records.classes),
        "predictions": _predictions(tests, found.predictions) if has_target else {},
        "people": _people(part, tests, records.classes),
        "stability": _stability(by_unit),
        "permutations": _permutations(part, finished),
        "calibration": _calibration(found.calibration),
    }
    if has_target:
        tables = {name: without_class_scores(table) for name, table in tables.items()}
    if part.method.searches:
        tables |= _of_searches(part, take(found.runs, np.unique(tests[RUN])))
    final = weights = None
    if done[-1].fold is None:
        last = _gathered(done[-1:], finished)
        final = _final(part, last)
        weights = _widened(last.runs["weights"], n_features)[0]
        tables["front"] = _front(part, last.front)
    tables["bank"] = _bank(part, found.runs, final)
    tables["selected"] = _selected(part, supports, weights)
    if "gates" in found.runs:
        tables["selected"]["gate"] = found.runs["gates"].mean(axis=0, dtype=float).round(4)
    result = _with_labels(part, tables, final)
    if has_target or not final or not final.model or not found.predictions:
        return result
    test = owning_tests(found.predictions, tests)
    is_of_first_seed = (test >= 0) & (tests["seed"][test] == tests["seed"][0])
    return result._replace(held_out=take(found.predictions, is_of_first_seed))


def _with_labels(
    part: Part, tables: dict[str, Columns], final: FinalSearch | None
) -> SubjectResult:
    """Put the subject and the setup in front of each table, and leave out the empty ones."""
    result = SubjectResult(part, {}, final)
    return result._replace(
        tables={name: result.labelled(rows) for name, rows in tables.items() if rows}
    )


def _unscored(part: Part, last: BatchResults) -> SubjectResult:
    """Return what the search on all trials kept, for a subject whose score is withheld."""
    weights = _widened(last.runs["weights"], len(part.features.feature_names))[0]
    table = _selected(part, weights[None] > 0, weights)
    table |= {name: np.full(len(weights), np.nan) for name in table if name.endswith("frequency")}
    return _with_labels(part, {"selected": table}, _final(part, last))


def _gathered(entries: Sequence[Entry], finished: Finished) -> BatchResults:
    """Return the results of these runs in their order, from whichever batches hold them."""
    batches: dict[int, tuple[Records, list[tuple[int, int]]]] = {}
    for place, entry in enumerate(entries):
        records, row = finished[entry.key]
        batches.setdefault(id(records), (records, []))[1].append((place, row))
    pieces = []
    places = []
    n_bytes = max(records.results.runs["kept"].shape[1] for records, _ in batches.values())
    for records, pairs in batches.values():
        order, rows = np.array(pairs).T
        results = records.results.take(rows)
        results.runs["kept"] = _widened(results.runs["kept"], n_bytes)
        results.runs["device"] = repeated(records.environment["device"], len(rows))
        pieces.append(results)
        places.append(order)
    if len(pieces) == 1:
        return pieces[0]
    return BatchResults.joined(pieces).take(np.concatenate(places).argsort())


def _widened(rows: np.ndarray, width: int) -> np.ndarray:
    """Add the zeros that a row may lack at its end."""
    return rows if rows.shape[1] == width else np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


def _unpacked(bits: np.ndarray, n_features: int) -> Bool[np.ndarray, "rows features"]:
    return np.unpackbits(bits, axis=1, count=n_features).view(bool)


def _tests(part: Part, entries: Sequence[Entry], found: BatchResults) -> Columns:
    """Return the part's tests, each with its place and with what it takes from its run.

    The tests of a run that scores several subjects share its time.
    """
    runs = found.tests[RUN]
    listed = zip(Entry._fields, zip(*entries, strict=True), strict=True)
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
    """Return the rows of `results.csv`."""
    runs = tests[RUN]
    n_selected = tests["n_selected"]
    is_projected = n_selected < supports.sum(axis=1)[runs]
    table = {
        **_places(tests),
        **score_columns(tests, classes, supports.shape[1]),
        "by": repeated(part.method.by, len(runs)),
        "n_units": np.where(is_projected, n_selected, by_unit.sum(axis=1)[runs]),
        **{name: tests[name] for name in _LAST_COLUMNS if name in tests},
    }
    if "baseline_confusion" in tests:
        table["baseline_confusion"] = as_texts(tests["baseline_confusion"])
    return table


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


def _predictions(tests: Columns, predictions: Columns) -> Columns:
    """Return the rows of `predictions.csv`. Its trials count from 1, as those of `predict` do."""
    test = owning_tests(predictions, tests)
    rows = take(_places(tests), test) | {"trial": predictions["trial"] + 1}
    rows = take(rows | {name: predictions[name] for name in ("true", "predicted")}, test >= 0)
    return take(rows, np.lexsort((rows["trial"], rows["seed"], numbered(rows["subject"]))))


def _people(part: Part, tests: Columns, classes: Sequence[Any]) -> Columns:
    """Return the rows of `people.csv`, unless the runs were saved without their votes."""
    if not part.features.people or VOTES[0] not in tests or np.isnan(tests[VOTES[0]]).any():
        return {}
    return people_rows(tests, _places(tests), part.features.people, classes)


def _stability(by_unit: Bool[np.ndarray, "searches units"]) -> Columns:
    """Return the stability of the searches' features, channels or bands, with its interval."""
    row = np.full((3, 1), np.nan)
    with suppress(Undefined):
        row[:, 0] = stability(by_unit)
    return dict(zip(("stability", "low", "high"), row, strict=True))


def _by_unit(
    part: Part, supports: Bool[np.ndarray, "searches features"], unit: str
) -> Bool[np.ndarray, "searches units"]:
    """Return whether each search kept anything of each feature, channel or band."""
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
    """Return the searches' mean history, and the chances that their optimizer learned."""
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
        scores = tests.get(name, np.full(len(tests[RUN]), np.nan))
        by_run = np.bincount(tests[RUN], scores) / np.bincount(tests[RUN])
        table[name] = np.bincount(of_run, by_run) / np.bincount(of_run)
    return table


def _calibration(points: Columns) -> Columns:
    if not points:
        return {}
    table = pd.DataFrame(points).drop(columns=RUN).rename(columns={"tested": "subject"})
    means = table.groupby(["subject", "trials"], as_index=False).mean()
    return {name: column.to_numpy() for name, column in means.items()}


def _final(part: Part, last: BatchResults) -> FinalSearch:
    model = next((kept.model for kept in last.models if kept.subject in ("", part.subject)), None)
    return FinalSearch(
        settings_in(last.runs, 0),
        int(last.runs["n_components"][0]),
        int(last.runs["n_unconverged"][0]),
        model,
    )


def _front(part: Part, front: Columns) -> Columns:
    names = np.array(unit_names(part.features, part.method.by), object)
    kept = ["; ".join(dict.fromkeys(names[row])) for row in _unpacked(front["kept"], len(names))]
    table = {
        "size": front["size"],
        "score": front["score"].round(5),
        "kept": np.array(kept, object),
    }
    table |= {
        name: front[name] for name in ("criterion", "standard_error", "chosen") if name in front
    }
    if not part.features.factors:  # A bank's weights have a table of their own.
        table |= {
            name.removeprefix(SETTING): front[name] for name in front if name.startswith(SETTING)
        }
    return table


def _bank(part: Part, runs: Columns, final: FinalSearch | None) -> Columns:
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
    features = part.features
    n_features = supports.shape[1]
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
    if features.artifacts:
        table["artifact"] = np.array(features.artifacts, object)
    return table
