"""How often "Selection helped" is said of simulated noise. It should be at most 5% of the time."""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsel
from jaxsel.report.gains import estimates
from jaxsel.report.verdicts import outcome

SUBJECTS, TRIALS, FEATURES = 600, 62, 16
# The windows of each source trial. They are alike, and stay in one fold.
WINDOWS = 1, 4


def noise(n_subjects: int, n_windows: int) -> pd.DataFrame:
    rng = np.random.default_rng(n_windows)
    trials = np.arange(n_subjects * TRIALS) // n_windows
    X = rng.standard_normal((trials[-1] + 1, FEATURES))[trials]
    table = pd.DataFrame(X + 0.5 * rng.standard_normal(X.shape)).add_prefix("f")
    return table.assign(subject=np.arange(len(X)) // TRIALS, trial=trials, label=trials % 2)


def outcomes(
    n_subjects: int, folds: int, n_windows: int, **study: object
) -> dict[int, Counter[str]]:
    """Count the verdicts on studies of one subject, and of a few."""
    with tempfile.TemporaryDirectory() as name:
        noise(n_subjects, n_windows).to_csv(table := Path(name, "noise.csv"), index=False)
        study |= {"data": table, "folds": folds, "final": False}
        runs = jaxsel.run_sweep(study, Path(name, "out"), progress=False).results
    runs = runs.assign(method="selection")
    return {
        size: Counter(
            outcome(estimates(rows).iloc[0])
            for _, rows in runs.groupby(runs.subject.astype(int) // size)
        )
        for size in (1, 2, 3, 5)
    }


def main() -> None:
    keeps_its_level = True
    for n_windows in WINDOWS:
        for folds in (3, 5, 10):
            for size, counts in outcomes(SUBJECTS, folds, n_windows).items():
                helped, hurt = (counts[word] / counts.total() for word in ("helped", "hurt"))
                print(
                    f"{n_windows} windows, {folds} folds, {counts.total()} studies of {size}: "
                    f"helped {helped:.1%}, hurt {hurt:.1%}",
                    flush=True,
                )
                keeps_its_level &= helped <= 0.05
    if not keeps_its_level:
        sys.exit("Selection is too often said to help.")


if __name__ == "__main__":
    main()
