"""The default `Selector` on one subject at a time, beside other ways to keep as many features.

It fails if the default trails any of them by more than two standard errors.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import jaxsel
from benchmarks.quality.selection_peers import C, elimination, k_best
from benchmarks.real_data import Problem, cohort_store, data_folder, graz
from benchmarks.timing import markdown

REPEATS = 2
OURS = {
    "jaxsel": {},
    "2,000 evaluations": {"max_evaluations": 2000},
    "`random`": {"optimizer": "random"},
}
PEERS = {"SelectKBest": k_best, "RFE": elimination}


def scores_of(problem: Problem) -> "pd.Series[float]":
    jaxsel.enable_compilation_cache()
    (X, y), rows = problem, []
    count, folds = X.shape[1] // 10, RepeatedStratifiedKFold(n_repeats=REPEATS, random_state=11)
    for seed, (train, test) in enumerate(folds.split(X, y)):
        Z = StandardScaler().fit(X[train]).transform(X)
        fitted = {
            name: jaxsel.Selector(max_features=count, random_state=seed, **own).fit(
                X[train], y[train]
            )
            for name, own in OURS.items()
        }
        row = {name: each.score(X[test], y[test]) for name, each in fitted.items()}
        masks = {name: peer(Z[train], y[train], count) for name, peer in PEERS.items()}
        for name, kept in (masks | {"All features": np.ones(X.shape[1], bool)}).items():
            svm = LinearSVC(C=C).fit(Z[train][:, kept], y[train])
            row[name] = svm.score(Z[test][:, kept], y[test])
        rows.append(row | {"Evaluations": fitted["jaxsel"].n_evaluations_ / 100})
    return 100 * pd.DataFrame(rows).mean()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sets = {
            f"`{name}`": [
                (each.X, each.labels)
                for each in jaxsel.load(cohort_store(name, Path(folder))).values()
            ]
            for name in ("physionet_left_right", "physionet_cohort")
        }
    sets["Graz"] = [
        (np.load(data_folder() / "graz" / name / "data.npy"), y) for name, (_, y) in graz().items()
    ]
    rows, is_level = [], True
    for name, problems in sets.items():
        scores = pd.DataFrame(Parallel(-1, batch_size=1)(map(delayed(scores_of), problems)))
        spent, leads = (
            scores.pop("Evaluations").mean(),
            scores.rsub(scores.jaxsel, axis=0).iloc[:, 1:],
        )
        rows.append([name, *scores.mean().map("{:.1f}".format), f"{spent:,.0f}"])
        rows.append(
            [
                "Our lead",
                "",
                *(f"{own.mean():+.1f} ± {own.sem():.1f}" for _, own in leads.items()),
                "",
            ]
        )
        is_level &= bool((leads.mean() >= -2 * leads.sem())[[*PEERS, "`random`"]].all())
    print(markdown([["Subjects", *scores.columns, "Evaluations"], *rows]))
    if not is_level:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
