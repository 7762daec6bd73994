"""A study of BPSO with 5-NN on 16 small UCI tables, beside a loop over scikit-learn.

Both sides do the same nested work: 5 outer folds x 2 seeds, and a search on all rows, each with 8
agents x 70 steps on 5 inner folds. Only jaxsel also writes tables, models and a report.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import sklearn
from joblib import Parallel, delayed
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler

import jaxsel
from benchmarks.cohort_jobs import with_bytecode
from benchmarks.real_data import data_folder
from benchmarks.timing import machine, markdown, seconds

_LARGE = "KrVsKpEW", "WaveformEW"
_AGENTS, _STEPS, _FOLDS, _SEEDS = 8, 70, 5, 2
_TARGET_COLD, _TARGET_COMPILED = 8, 20


def accuracy(X: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray) -> float:
    model = KNeighborsClassifier(algorithm="brute").fit(X[train], y[train])
    return float(np.mean(model.predict(X[test]) == y[test]))


def peer_search(X: np.ndarray, y: np.ndarray, seed: int, remembers: bool) -> np.ndarray:
    """Return the best subset of a binary swarm with jaxsel's rule and rates."""
    rng, shape = np.random.default_rng(seed), (_AGENTS, X.shape[1])
    folds = list(StratifiedKFold(_FOLDS, shuffle=True, random_state=seed).split(X, y))
    known: dict[bytes, float] = {}

    def score(is_on: np.ndarray) -> float:
        if not remembers or is_on.tobytes() not in known:
            kept = np.ascontiguousarray(X[:, is_on])
            scores = [accuracy(kept, y, *fold) for fold in folds] if is_on.any() else [0]
            known[is_on.tobytes()] = float(np.mean(scores))
        return known[is_on.tobytes()]

    bits, velocities, limit = rng.random(shape) < 0.5, np.zeros(shape), np.log(X.shape[1] / 2)
    bests, best_scores = bits.copy(), np.full(_AGENTS, -1.0)
    for _ in range(_STEPS):
        scores = np.array([score(row) for row in bits])
        is_better = scores > best_scores
        bests[is_better], best_scores[is_better] = bits[is_better], scores[is_better]
        pulls = (rng.random(shape) * (2 * to - 1) for to in (bests, bests[best_scores.argmax()]))
        velocities = np.clip(0.7 * velocities + 4 * sum(pulls), -limit, limit)
        bits = rng.random(shape) < 1 / (1 + np.exp(-velocities))
    return bests[best_scores.argmax()]


def peer_run(
    X: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray, seed: int, remembers: bool
) -> float:
    """Return the held-out accuracy. It runs without scikit-learn's input checks."""
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        scaled = StandardScaler().fit(X[train]).transform(X).astype(np.float32)
        is_on = peer_search(scaled[train], y[train], seed, remembers)
        return accuracy(scaled[:, is_on], y, train, test) if len(test) else np.nan


def peer_study(files: list[Path], remembers: bool, held_out: list[float]) -> None:
    runs = []
    for file in files:
        table = np.loadtxt(file, delimiter=",")
        X, y = table[:, :-1], table[:, -1].astype(int)
        runs.append((X, y, np.arange(len(y)), np.zeros(0, int), 0))
        for seed in range(_SEEDS):
            outer = StratifiedKFold(_FOLDS, shuffle=True, random_state=seed)
            runs += [(X, y, train, test, seed) for train, test in outer.split(X, y)]
    held_out += Parallel(-1, batch_size=1)(delayed(peer_run)(*run, remembers) for run in runs)


def our_times(files: list[Path], folder: Path) -> tuple[dict[str, float], float]:
    """Return the seconds of each kind of start, and the mean held-out accuracy."""
    study = {"data": list(map(str, files)), "optimizers": ["bpso"], "classifiers": ["knn"]}
    study |= {"population": _AGENTS, "max_evaluations": _AGENTS * _STEPS}
    study |= {"folds": _FOLDS, "seeds": _SEEDS, "balanced": False}
    path, cache = folder / "study.toml", folder / "cache"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in study.items()))

    def command(output: str) -> None:
        arguments = [sys.executable, "-m", "jaxsel", "sweep", path, "-o", folder / output]
        variables = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
        subprocess.run(arguments, env=variables, capture_output=True, check=True)

    times = {name: seconds(partial(command, name)) for name in ("cold", "cached")}
    results = jaxsel.run_sweep(path, folder / "first", progress=False).results
    times["compiled"] = seconds(partial(jaxsel.run_sweep, path, folder / "again", progress=False))
    return times, results.held_out.mean()


def main() -> bool:
    small_classes = "The least populated class"
    warnings.filterwarnings("ignore", small_classes)
    os.environ["PYTHONWARNINGS"] = f"ignore:{small_classes}"  # for the workers
    files = sorted(path for path in data_folder().glob("uci/*.csv") if path.stem not in _LARGE)
    with_bytecode()
    with tempfile.TemporaryDirectory() as folder:
        ours, held_out = our_times(files, Path(folder))
    rows: list[list[object]] = [["Side", "Seconds", "Held out", *map("Over {}".format, ours)]]
    rows += [[f"jaxsel, {name}", f"{ours[name]:.1f}", f"{held_out:.1%}"] for name in ours]
    peers = {}
    for name, remembers in ("the plain loop", False), ("the loop with a memory", True):
        scores: list[float] = []
        peers[remembers] = taken = seconds(partial(peer_study, files, remembers, scores))
        ratios = (f"{taken / own:.1f}x" for own in ours.values())
        rows.append([name, f"{taken:.0f}", f"{np.nanmean(scores):.1%}", *ratios])
    print(machine("jax", "scikit-learn"), markdown(rows), sep="\n\n")
    plain = peers[False]
    return plain / ours["cold"] >= _TARGET_COLD and plain / ours["compiled"] >= _TARGET_COMPILED


if __name__ == "__main__":
    sys.exit(not main())
