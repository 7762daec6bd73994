"""`swap` beside abess, a best-subset solver, on simulated features that are correlated."""

import sys
from functools import partial

import numpy as np
from abess import LogisticRegression
from scipy.signal import lfilter

import jaxsel
from benchmarks.real_data import Problem
from benchmarks.timing import against_faster, machine, markdown

_SHAPES, _SIZES = ((500, 1000), (1800, 192)), (10, 20)
_N_SEEDS, _N_NEW, _CORRELATION = 20, 4000, 0.7


def planted(seed: int, n_trials: int, n_features: int, size: int) -> tuple[Problem, Problem]:
    """Return training and new trials, whose class follows a logistic model of `size` features."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((n_trials + _N_NEW, n_features))
    X = lfilter([np.sqrt(1 - _CORRELATION**2)], [1, -_CORRELATION], noise)
    logits = X[:, rng.choice(n_features, size, replace=False)] @ rng.choice([-1, 1], size)
    y = (logits + rng.logistic(size=len(X)) > 0).astype(int)
    return (X[:n_trials], y[:n_trials]), (X[n_trials:], y[n_trials:])


def main() -> bool:
    rows: list[list[object]] = [
        ["Trials x features", "Size", "`swap` (ms)", "abess (ms)", "`swap` (%)", "abess (%)"]
    ]
    rows[0].append("Forward selection (%)")
    is_met = True
    for shape in _SHAPES:
        for size in _SIZES:
            ours = jaxsel.Selector("swap", "ridge", max_features=size)
            # So small a budget leaves a search at its start.
            forward = jaxsel.Selector("ga", "ridge", max_features=size, population=2)
            forward.set_params(max_evaluations=2)
            peers = {str(n): LogisticRegression(support_size=[size], thread=n) for n in (1, 0)}
            problems = (planted(seed, *shape, size) for seed in range(_N_SEEDS))
            scores = [
                [np.mean(one.fit(*train).predict(X) == y) for one in (ours, peers["1"], forward)]
                for train, (X, y) in problems
            ]
            train, _ = planted(0, *shape, size)
            fits = {name: partial(peer.fit, *train) for name, peer in peers.items()}
            theirs, own, ratio = against_faster(partial(ours.fit, *train), fits, 5)
            means = 100 * np.mean(scores, axis=0)
            is_met &= bool(ratio >= 1 and means[0] >= means[1] - 0.5)
            times = f"{1000 * own:.0f}", f"{1000 * theirs:.0f}"
            rows.append(["{:,} x {:,}".format(*shape), size, *times, *means.round(1)])
    print(machine("jax", "abess"), markdown(rows), sep="\n\n")
    return is_met


if __name__ == "__main__":
    jaxsel.enable_compilation_cache()
    sys.exit(not main())
