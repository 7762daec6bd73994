"""Whether the permutation test is calibrated: its p-values on simulated noise should be uniform."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats

import jaxsel
from jaxsel.data.store import write_store
from jaxsel.data.subject import Subject

SUBJECTS, SHUFFLES, TRIALS, FEATURES, RUNS = 100, 19, 48, 16, 3


def noise(number: int) -> Subject:
    """Its runs differ in their features and in their shares of the classes, but within a run the
    labels say nothing."""
    rng, runs = np.random.default_rng(number), np.arange(TRIALS) * RUNS // TRIALS
    labels = np.arange(TRIALS) % (TRIALS // RUNS) < np.array([6, 8, 10])[runs]
    X = rng.standard_normal((TRIALS, FEATURES)) + rng.standard_normal((RUNS, FEATURES))[runs]
    names, edges = tuple(f"f{column}" for column in range(FEATURES)), np.zeros((FEATURES, 2))
    parts = labels.astype(int), ("a", "b"), runs.astype(str), names, names, names, edges
    return Subject(f"noise{number}", X, *parts, ("simulated",), 0)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        store = Path(name, "noise.h5")
        write_store(store, ((noise(number), "") for number in range(SUBJECTS)), {})
        study = {
            "data": store,
            "preset": "published",
            "protocol": "runs",
            "permutations": SHUFFLES,
            "final": False,
        }
        done = jaxsel.run_sweep(study | {"population": 20, "max_evaluations": 100}, name)
        scores = pd.read_csv(Path(name, "permutations.csv")).groupby("subject").held_out
    pvalues = scores.agg(lambda own: jaxsel.stats.permutation_pvalue(own.iloc[0], own.iloc[1:]))
    means = done.results[["search_score", "held_out"]].mean()
    print(f"Search score {means.search_score:.1%}, held out {means.held_out:.1%}")
    is_calibrated = True
    for level in (0.05, 0.1, 0.25, 0.5):
        count = int((pvalues <= level + 1e-9).sum())
        print(f"p <= {level}: {count} of {SUBJECTS}")
        is_calibrated &= scipy.stats.binom.sf(count - 1, SUBJECTS, level) > 0.01
    if not is_calibrated:
        sys.exit("Too many p-values are small.")


if __name__ == "__main__":
    main()
