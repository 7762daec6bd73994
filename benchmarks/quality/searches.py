"""What the default search rests on: LA-DE, a descent, and the one after the other, held out.

Name some classifiers to run only those.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import jaxsel
from benchmarks.real_data import Problem, graz, motor_panel, physionet_covariances, table
from benchmarks.timing import markdown
from jaxsel.optimizers import LADE
from jaxsel.selection.searches.population import PopulationSearch

COUNT, MOST_ROWS = 8, 300
SEARCHES = {
    "`lade`": "lade",
    "`gradient`": "gradient",
    "Both": PopulationSearch(LADE(), 50, descends=True),
}
FILES = {"Madelon": "madelon.mat", "Sonar": "../uci/Sonar.csv", "Waveform": "../uci/WaveformEW.csv"}
OF_TABLES = "ridge", "lda", "knn", "rbf-svm", "mlp"
OF_COVARIANCES = ("tangent-ridge",)


def tables() -> Iterator[tuple[str, Problem]]:
    for name, path in FILES.items():
        X, y = table(path)
        rows = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
        yield name, (X[rows], y[rows])
    yield "RIKEN B", motor_panel()["SubB"]


def covariances() -> Iterator[tuple[str, Problem]]:
    yield from (("Graz 2a", problem) for problem in graz().values())
    for task in ("left_right", "fists_feet"):
        yield from (("PhysioNet", problem) for problem in physionet_covariances(task).values())


def row_of(classifier: str, search: str, problems: list[tuple[str, Problem]]) -> pd.Series:
    """Return the mean score on each kind of data, and the mean seconds of a search."""
    jaxsel.enable_compilation_cache()
    fewest = COUNT if classifier in OF_COVARIANCES else 1
    selector = jaxsel.Selector(
        SEARCHES[search], classifier, min_features=fewest, max_features=COUNT
    )
    found = [(name, jaxsel.evaluate(selector, X, y, ignore="blocks")) for name, (X, y) in problems]
    scores = pd.Series([100 * one.held_out.mean() for _, one in found], [name for name, _ in found])
    means = scores.groupby(level=0, sort=False).mean()
    seconds = np.mean([one.seconds.mean() for _, one in found])
    return pd.concat([means, pd.Series({"Mean": means.mean(), "Seconds": seconds})])


def main() -> None:
    for classifiers, load in ((OF_TABLES, tables), (OF_COVARIANCES, covariances)):
        wanted = [name for name in classifiers if name in (sys.argv[1:] or classifiers)]
        if not (cases := [(name, search) for name in wanted for search in SEARCHES]):
            continue
        problems = list(load())
        rows = Parallel(-1)(delayed(row_of)(*case, problems) for case in cases)
        cells = [
            [f"`{name}`", search, *row.iloc[:-1].round(1), f"{row.Seconds:.2f}"]
            for (name, search), row in zip(cases, rows, strict=True)
        ]
        print(markdown([["Classifier", "Search", *rows[0].index], *cells]), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
