"""Held-out accuracy of the default `Selector` beside its peers, at equal subset size.

`python -m benchmarks.quality.panel [motor] [tables]`. A missed target fails.
"""

import sys
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import jaxsel
from benchmarks.quality.selection_peers import PEERS
from benchmarks.real_data import Problem, motor_panel, table
from benchmarks.timing import markdown
from jaxsel import enable_compilation_cache

# The defaults were chosen on these subjects alone.
CHOSEN_ON = "SubB", "SubH", "S001"
TARGET_LEAD = 1
# For all features, and after each peer's choice. The one with the best mean is reported.
PEER_CS = 0.003, 0.01, 0.03, 0.1, 1
OURS = {"jaxsel": {}, "`published`": {"preset": "published"}, "`random`": {"optimizer": "random"}}
_ALL = "All features"


def simulated() -> Problem:
    """The first 10 of 500 features differ between the classes, beneath noise that all share."""
    rng, y = np.random.default_rng(0), np.arange(120) % 2
    X = rng.standard_normal((120, 500)) + rng.standard_normal((120, 3)) @ rng.random((3, 500))
    X[:, :10] += np.outer(y, 0.7 * (-1) ** np.arange(10))
    return X, y


def scores_of(name: str, problem: Problem, count: int, repeats: int) -> pd.DataFrame:
    """A row per fold, method and C."""
    warnings.simplefilter("ignore")
    enable_compilation_cache()
    (X, y), rows = problem, []
    folds = RepeatedStratifiedKFold(n_repeats=repeats, random_state=1).split(X, y)
    for seed, (train, test) in enumerate(folds):
        for method, settings in OURS.items():
            ours = jaxsel.Selector(max_features=count, random_state=seed, **settings)
            # The peers weight no class, and all are scored by plain accuracy.
            ours.set_params(balanced=False).fit(X[train], y[train])
            rows.append((method, 0, ours.score(X[test], y[test]), ours.support_[:10].sum()))
        Z = StandardScaler().fit(X[train]).transform(X)
        masks = {method: peer(Z[train], y[train], count) for method, peer in PEERS.items()}
        for method, kept in (masks | {_ALL: np.ones(X.shape[1], bool)}).items():
            for C in PEER_CS:
                svm = LinearSVC(C=C).fit(Z[train][:, kept], y[train])
                rows.append((method, C, svm.score(Z[test][:, kept], y[test]), kept[:10].sum()))
    return pd.DataFrame(rows, columns=["method", "C", "score", "of_first_ten"]).assign(task=name)


def measured(problems: Mapping[str, tuple[Problem, int]], repeats: int) -> pd.DataFrame:
    jobs = (delayed(scores_of)(name, *each, repeats) for name, each in problems.items())
    return pd.concat(Parallel(-1, batch_size=1)(jobs))


def at_best_c(rows: pd.DataFrame) -> pd.DataFrame:
    """Percentages by task and method. The test scores choose C, which favours the peers."""
    means = 100 * rows.pivot_table("score", "task", ["method", "C"], sort=False)
    return means[means.mean().groupby("method", sort=False).idxmax()].droplevel("C", axis=1)


def show(scores: pd.DataFrame) -> None:
    rows = ([name, *(f"{each:.1f}" for each in row)] for name, row in scores.iterrows())
    print(markdown([["Task", *scores.columns], *rows]), "\n", flush=True)


def motor() -> bool:
    panel = {name: (each, each[0].shape[1] // 10) for name, each in motor_panel().items()}
    scores = at_best_c(measured(panel, repeats=4))
    is_seen, leads = scores.index.str.startswith(CHOSEN_ON), scores.rsub(scores.jaxsel, axis=0)
    summary = {
        "Mean": scores.mean(),
        "Mean, tasks that chose the defaults": scores[is_seen].mean(),
        "Mean, the others": scores[~is_seen].mean(),
        "Our lead": leads.mean(),
        "Its standard error": leads.sem(),
    }
    show(pd.concat([scores, pd.DataFrame(summary).T]))
    return leads[_ALL].mean() >= 0 and leads[[*PEERS, "`random`"]].mean().min() >= TARGET_LEAD


def tables() -> bool:
    counts = {"colon.mat": 10, "madelon.mat": 5, "ionosphere.csv": 3}
    problems = {f"{name}, {count}": (table(name), count) for name, count in counts.items()}
    rows = measured(problems | {"Simulated, 10": (simulated(), 10)}, repeats=1)
    by_task = [at_best_c(own) for _, own in rows.groupby("task", sort=False)]
    found = rows[rows.task == "Simulated, 10"].groupby("method", sort=False).of_first_ten.mean()
    show(pd.concat([*by_task, found.to_frame("Planted features found").T]))
    return True


if __name__ == "__main__":
    parts = {"motor": motor, "tables": tables}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(met) else "A target was missed.")
