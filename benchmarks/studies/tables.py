"""Rank all optimizers on the public tables, and show where a population search is needed."""

import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from abess import LogisticRegression
from sklearn.feature_selection import RFE
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import jaxsel
from benchmarks.real_data import table
from benchmarks.timing import markdown
from jaxsel.report.rivals import standings

_MOST_ROWS, _SIZE = 600, 8


def ranking(folder: Path) -> str:
    """Run the study with one seed, on at most 600 rows of each table."""
    study = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
    files = [folder / f"{Path(name).stem}.csv" for name in study["data"]]
    for name, file in zip(study["data"], files, strict=True):
        X, y = (part[:_MOST_ROWS] for part in table(name))
        pd.DataFrame(X).add_prefix("f").assign(label=y).to_csv(file, index=False)
    done = jaxsel.run_sweep(study | {"data": files, "seeds": 1}, folder / "out")
    ranked = standings(jaxsel.report.load(done.folder)).set_index("Method")
    scores = 100 * jaxsel.stats.by_subject(done.results).T
    columns = ranked[["Mean rank", "Search score (%)"]].join(scores).round(1)
    columns["Hypervolume"] = ranked.Hypervolume.round(3)
    baselines = (100 * done.results.groupby("subject").baseline.mean()).round(1).to_dict()
    rows = [["Optimizer", *columns], *columns.itertuples()]
    return f"{markdown(rows)}\n\nWith all features: {baselines}"


def madelon() -> str:
    """Choose from the first 600 rows, and score on the other 2,000."""
    X, y = table("madelon.mat")
    models = {
        "`ga` with `knn`": jaxsel.Selector("ga", "knn", max_features=_SIZE, max_evaluations=10_000),
        "`swap` with `ridge`": jaxsel.Selector("swap", "ridge", max_features=_SIZE),
        "abess": make_pipeline(StandardScaler(), LogisticRegression(support_size=[_SIZE])),
        "`RFE`": make_pipeline(
            StandardScaler(), RFE(RidgeClassifier(), n_features_to_select=_SIZE, step=0.1)
        ),
    }
    rows: list[list[object]] = [["Method", "New rows (%)"]]
    for name, model in models.items():
        guesses = model.fit(X[:_MOST_ROWS], y[:_MOST_ROWS]).predict(X[_MOST_ROWS:])
        rows.append([name, round(100 * np.mean(guesses == y[_MOST_ROWS:]), 1)])
    return markdown(rows)


if __name__ == "__main__":
    jaxsel.enable_compilation_cache()
    print(madelon(), flush=True)
    with tempfile.TemporaryDirectory() as temporary:
        print(ranking(Path(temporary)))
