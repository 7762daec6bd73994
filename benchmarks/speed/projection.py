"""Count the work of one evaluation of the sweep benchmark, and project it onto two GPUs.

Nothing here runs on a GPU. The result is a ceiling, from the makers' peak rates.
"""

import bisect

import numpy as np

from benchmarks.speed.sweep import FEATURES, POPULATION, C, simulated_subject
from jaxsel import Selector
from jaxsel.classifiers import LinearSVM
from jaxsel.data.trials import checked_trials
from jaxsel.search.criteria import accuracy
from jaxsel.search.kernel import score_candidates
from jaxsel.selection.plan import plan_search

# float32 operations, and bytes of memory, per second
GPUS = {"T4": (8.1e12, 320e9), "A100": (19.5e12, 1555e9)}
_FOLDS, _TRIALS, _SUBJECTS, _MOST_STEPS = 5, 40, 10, 100


def solver_steps(number: int) -> int:
    """Of the slowest fit of a first population, for which the others wait."""
    subject, rng = simulated_subject(number), np.random.default_rng(number)
    trials = checked_trials(subject.X[9:], subject.y[9:])
    weights = np.float32(rng.random((POPULATION, FEATURES)))
    weights *= rng.random(weights.shape) < 0.5

    def converges(limit: int) -> bool:
        plan = plan_search(
            Selector(classifier=LinearSVM(C, max_iter=limit), preset="published"), trials
        )
        workload = plan.stages[0].search.objective.workload
        return bool(score_candidates(workload, weights, accuracy).converged.all())

    return bisect.bisect_left(range(_MOST_STEPS), True, lo=1, key=converges)


def main() -> None:
    steps = max(map(solver_steps, range(_SUBJECTS)))
    operations = 2 * _TRIALS**2 * (FEATURES + _FOLDS * steps)
    # Each step reads a candidate's Gram matrix, and writes and reads a fit's vectors once.
    n_bytes = 4 * steps * (_TRIALS**2 + 2 * _FOLDS * 16 * _TRIALS) + 2 * 4 * _TRIALS * FEATURES
    print(
        f"{steps} steps, {operations / 1e6:.1f} MFLOP and {n_bytes / 1e6:.2f} MB per evaluation\n"
    )
    print("| GPU | By operations | By bytes |\n|---|---|---|")
    for name, (peak, bandwidth) in GPUS.items():
        rates = (round(rate, -4) for rate in (peak / operations, bandwidth / n_bytes))
        print(f"| {name} |", " | ".join(f"{rate:,.0f}" for rate in rates), "|")


if __name__ == "__main__":
    main()
