"""One command finds 3 electrodes for a P300 speller, beside shrinkage LDA on all 8.

The peer gets the same filter, trials and folds, and the best of several numbers of window means.
A missed target fails.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score

import jaxsel
from benchmarks.cohort_jobs import select, with_bytecode
from benchmarks.real_data import data_folder
from benchmarks.timing import machine, markdown
from jaxsel.selection.folds import make_splits
from jaxsel.selection.trials import checked_trials

TARGET_POINTS, TARGET_SECONDS, N_WINDOWS = 0.5, 30, (8, 16, 25, 40)
OPTIONS = "--by", "channel", "--count", 3


def peer(folder: Path, n_windows: int) -> list[float]:
    recipe = {
        "preprocessing": {"band_pass": {"low": 1, "high": 45}},
        "epochs": {"start": 0, "stop": 0.8},
        "features": [{"kind": "window_means", "count": n_windows}],
    }
    lda, areas = LinearDiscriminantAnalysis("lsqr", "auto"), []
    for own in jaxsel.prepare(folder, recipe).values():
        trials = checked_trials(own.X, own.y)._replace(blocks=own.blocks, spans=own.spans)
        folds = make_splits(5, trials, 0)
        areas.append(cross_val_score(lda, own.X, own.y, cv=folds, scoring="roc_auc").mean())
    return areas


def main() -> None:
    folder = data_folder() / "speller"
    with_bytecode()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        first, again = select(folder, *OPTIONS), select(folder, *OPTIONS)
    ours = first.results.groupby("subject").roc_auc.mean().to_numpy()
    peers = {count: np.array(peer(folder, count)) for count in N_WINDOWS}
    count = max(peers, key=lambda count: peers[count].mean())
    areas = {
        "`select`, 3 electrodes": ours,
        f"Shrinkage LDA, 8 electrodes x {count} means": peers[count],
    }
    rows = [[name, *(f"{100 * a:.1f}" for a in (*own, own.mean()))] for name, own in areas.items()]
    print(f"{machine('jax', 'scikit-learn')}\n\n{markdown([['AUC', 'S1', 'S2', 'Mean'], *rows])}")
    print(f"\nThe command took {first.seconds:.1f} s, and {again.seconds:.1f} s once compiled.")
    if 100 * (peers[count] - ours).mean() > TARGET_POINTS or first.seconds > TARGET_SECONDS:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
