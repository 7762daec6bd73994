"""Each classifier's peak memory, and how it grows at ten times the trials or the features.

Every figure is from a process of its own, on simulated features.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import jaxsel
from benchmarks.timing import machine, peak_memory_mb
from jaxsel.classifiers import BY_NAME, MLP, KernelSVM, LinearSVM

TARGET_MB, CANDIDATES = 2000, 50
SHAPES = (270, 256), (2700, 256), (270, 2560)
# Memory does not depend on the number of steps. This C sends the polynomial to its larger solver.
MODELS = {name: each for name, each in BY_NAME.items() if each.takes == "table"} | {
    "hinge": LinearSVM(0.01, "hinge"),
    "poly-svm": KernelSVM("poly", C=500, max_iter=1),
    "mlp": MLP(epochs=1),
    "mlp-lm": MLP(solver="lm", epochs=1),
}
# They train one candidate at a time at the larger sizes, where more would only take longer.
SLOW_WITH_MANY_TRIALS = ("poly-svm", "mlp-lm")


def peak_of(name: str, n_trials: int, n_features: int) -> float:
    rng = np.random.default_rng(0)
    y = np.arange(n_trials) % 2
    X = rng.standard_normal((n_trials, n_features)) + 0.1 * y[:, None]
    count = 2 if name in SLOW_WITH_MANY_TRIALS and n_trials > 1000 else CANDIDATES
    warnings.simplefilter("ignore")
    jaxsel.score_subsets(X, y, rng.random((count, n_features)) < 0.5, classifier=MODELS[name])
    return peak_memory_mb()


def main() -> None:
    print(f"{machine('jax')}\n")
    print("| Model |", " | ".join(f"{trials:,} x {features:,}" for trials, features in SHAPES), "|")
    print("|---" * 4 + "|")
    at_first_shape = []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in MODELS:
            peaks = [pool.submit(peak_of, name, *shape).result() for shape in SHAPES]
            at_first_shape.append(peaks[0])
            print(f"| {name} |", " | ".join(f"{peak:,.0f} MB" for peak in peaks), "|", flush=True)
    if max(at_first_shape) > TARGET_MB:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
