"""The hypervolume of `nsga2` beside that of pymoo's, with the same scores and evaluations."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize
from sklearn.preprocessing import scale

import jaxsel
from benchmarks.real_data import cohort_store, table
from benchmarks.timing import machine, markdown
from jaxsel.classifiers import Ridge

_POPULATION, _EVALUATIONS, _SEEDS, _MOST_ROWS = 50, 2000, range(3), 600


class Subsets(Problem):
    """Scored by jaxsel's kernel, on a fitted selector's folds."""

    def __init__(self, selector: jaxsel.Selector, X: np.ndarray, y: np.ndarray) -> None:
        super().__init__(n_var=X.shape[1], n_obj=2, xl=0, xu=1, vtype=bool)
        self.X, self.y, self.seen = selector.scaler_.transform(X), y, []
        self.options = {
            "classifier": selector.classifier_,
            "cv": selector.splits_,
            "balanced": False,
        }

    def _evaluate(self, masks: np.ndarray, out: dict, *_: object, **__: object) -> None:
        # Filled up, so that all generations share a program.
        filled = np.resize(masks, (_POPULATION, masks.shape[1]))
        scores = jaxsel.score_subsets(self.X, self.y, filled, **self.options)[: len(masks)]
        errors = np.where(masks.any(axis=1), 1 - scores.mean(axis=1), 1)
        out["F"] = np.column_stack([errors, masks.mean(axis=1)])
        self.seen.append(out["F"])


def cohort() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pooled trials, with each subject standardized, and their subjects."""
    with tempfile.TemporaryDirectory() as folder:
        subjects = list(jaxsel.load(cohort_store("physionet_cohort", Path(folder))).values())
    owners = np.repeat(range(len(subjects)), [len(one.X) for one in subjects])
    return (
        np.vstack([scale(one.X) for one in subjects]),
        np.hstack([one.y for one in subjects]),
        owners,
    )


def main() -> bool:
    problems = {
        name.partition(".")[0]: (*(part[:_MOST_ROWS] for part in table(name)), None)
        for name in ("ionosphere.csv", "colon.mat", "madelon.mat")
    }
    problems["PhysioNet cohort"] = cohort()
    rows: list[list[object]] = [["Data", "Classifier", "`nsga2`", "pymoo"]]
    area, is_met = HV(ref_point=np.ones(2)), True
    for name, (X, y, owners) in problems.items():
        classifier, areas = "knn" if owners is None else Ridge(len(X)), []
        for seed in _SEEDS:
            ours = jaxsel.Selector("nsga2", classifier, preset="published", random_state=seed)
            ours.set_params(population=_POPULATION, max_evaluations=_EVALUATIONS).fit(X, y, owners)
            problem = Subsets(ours, X, y)
            operators = {"crossover": UniformCrossover(), "mutation": BitflipMutation()}
            peer = NSGA2(_POPULATION, sampling=BinaryRandomSampling(), **operators)
            minimize(problem, peer, ("n_eval", _EVALUATIONS), seed=seed, copy_algorithm=False)
            front = np.column_stack([1 - ours.front_.score, ours.front_["size"] / X.shape[1]])
            areas.append([area(front), area(np.vstack(problem.seen))])
        means = np.mean(areas, axis=0)
        is_met &= bool(means[0] >= means[1])
        rows.append([name, "`knn`" if owners is None else "`ridge`", *(f"{m:.3f}" for m in means)])
        print(rows[-1], file=sys.stderr)
    print(machine("jax", "pymoo"), markdown(rows), sep="\n\n")
    return is_met


if __name__ == "__main__":
    jaxsel.enable_compilation_cache()
    sys.exit(not main())
