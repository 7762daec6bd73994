"""The work that is timed. Each job returns scores, which are compared as a check's are."""

import tempfile
from pathlib import Path

import pandas as pd

import jaxsel
from benchmarks.on_gpu.checks import Values, random_subsets, simulated_trials
from jaxsel import classifiers, cli

_SCORES = ["held_out", "baseline", "search_score"]


class Kernel:
    """Score subsets on 5 folds: of half the features of a table, or of 8 channels."""

    def __init__(self, classifier: str, n_subsets: int, n_trials: int, n_features: int) -> None:
        is_table = classifiers.BY_NAME[classifier].takes == "table"
        n_features, n_kept = (n_features, n_features // 2) if is_table else (22, 8)
        self._classifier, self._trials = (
            classifier,
            simulated_trials(classifier, n_trials, n_features),
        )
        self._subsets = random_subsets(n_subsets, n_features, n_kept)

    def __call__(self) -> Values:
        return jaxsel.score_subsets(
            *self._trials, self._subsets, classifier=self._classifier
        ).ravel()


def sweep(store: Path, settings: dict[str, int]) -> Values:
    """Search each subject's features, and return the mean scores."""
    with tempfile.TemporaryDirectory() as output:
        found = jaxsel.run_sweep({"data": store, **settings}, output, progress=False)
    if not found.failures.empty:
        raise ValueError(found.failures.cause.iloc[0])
    return found.results[_SCORES].mean().to_numpy()


def readme(store: Path, options: str) -> Values:
    """Run the README's `select` with these options, and return the mean scores."""
    with tempfile.TemporaryDirectory() as output:
        try:
            cli.main(["select", str(store), *options.split(), "-o", output])
        except SystemExit as stop:
            if stop.code:
                raise ValueError(f"jaxsel select ended with status {stop.code}") from None
        return pd.read_csv(Path(output, "results.csv"))[_SCORES].mean().to_numpy()
