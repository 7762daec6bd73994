"""How the linear kernel's time grows, on simulated features. A missed target fails."""

import sys
from collections.abc import Callable

import numpy as np

import jaxsel
from benchmarks.timing import machine, markdown, median_seconds
from jaxsel.bench.throughput import simulated_features

TARGET_RATIO = 3
# trials, features, features kept, candidates
CASES = (
    (270, 256, 128, 50),
    (2700, 256, 128, 50),
    (270, 2560, 1280, 50),
    (270, 256, 128, 500),
    (270, 2000, 1000, 50),
    (270, 2000, 20, 50),
)


def scoring(case: tuple[int, int, int, int], C: float) -> Callable[[], object]:
    (n_trials, n_features, n_kept, n_candidates), rng = case, np.random.default_rng(0)
    y = np.arange(n_trials) % 2
    X = simulated_features(rng, y, n_features)
    X /= X.std(axis=0)
    masks = rng.permuted(np.tile(np.arange(n_features) < n_kept, (n_candidates, 1)), axis=1)
    return lambda: jaxsel.score_subsets(X, y, masks, classifier=jaxsel.classifiers.LinearSVM(C))


def main() -> None:
    print(f"{machine('jax')}\n")
    calls = {(case, C): scoring(case, C) for case in CASES for C in (0.01, 1)}
    times = np.reshape(list(median_seconds(calls, rounds=3).values()), (len(CASES), 2))
    rows = [
        [*(f"{count:,}" for count in case), *(f"{1e3 * each / case[-1]:.2f} ms" for each in own)]
        for case, own in zip(CASES, times, strict=True)
    ]
    print(markdown([["Trials", "Features", "Kept", "Candidates", "C = 0.01", "C = 1"], *rows]))
    if (times[-2] / times[-1]).min() < TARGET_RATIO:
        sys.exit("The target was missed.")


if __name__ == "__main__":
    main()
