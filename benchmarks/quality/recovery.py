"""How many planted features each optimizer finds in simulated data, when it may keep no more."""

from typing import NamedTuple

import numpy as np

import jaxsel
from jaxsel.classifiers import LinearSVM
from jaxsel.optimizers import BPSO, BY_NAME, AdaptiveGA
from jaxsel.optimizers.base import Optimizer

TRIALS = 200


class Case(NamedTuple):
    n_features: int
    n_planted: int
    evaluations: int
    n_seeds: int


CASES = (Case(20, 5, 400, 10), Case(2000, 10, 5000, 3))
VARIANTS: dict[str, Optimizer] = {
    "bpso`, `rule=kennedy": BPSO("kennedy"),
    "bpso`, `max_velocity=4": BPSO(max_velocity=4.0),
    "adaptive-ga`, `fitness=score": AdaptiveGA(fitness="score"),
}


def n_found(optimizer: Optimizer, case: Case, seed: int) -> int:
    """Two classes whose means differ by one standard deviation in each planted feature."""
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((TRIALS, case.n_features)), np.arange(TRIALS) % 2
    planted = rng.choice(case.n_features, case.n_planted, replace=False)
    X[:, planted] += y[:, None]
    selector = jaxsel.Selector(
        optimizer,
        LinearSVM(C=0.01),
        max_features=case.n_planted,
        max_evaluations=case.evaluations,
        random_state=seed,
        preset="published",
    )
    return int(selector.fit(X, y).support_[planted].sum())


def main() -> None:
    headings = [f"{c.n_planted} of {c.n_features:,}, in {c.evaluations:,}" for c in CASES]
    print("| Optimizer | " + " | ".join(headings) + " |\n" + "|---" * (len(CASES) + 1) + "|")
    optimizers = {name: each for name, each in BY_NAME.items() if name != "exhaustive"} | VARIANTS
    for name, optimizer in optimizers.items():
        means = [np.mean([n_found(optimizer, c, seed) for seed in range(c.n_seeds)]) for c in CASES]
        print(f"| `{name}` | " + " | ".join(f"{mean:.1f}" for mean in means) + " |", flush=True)


if __name__ == "__main__":
    main()
