"""`jaxsel select` on 40 subjects, for each and as a cohort, beside a nested `RFE`.

A missed target fails.
"""

import dataclasses
import os
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler, scale
from sklearn.svm import LinearSVC

import jaxsel
from benchmarks.cohort_jobs import COUNT, FEATURES, MONTAGE, Job, select
from benchmarks.quality.selection_peers import C, elimination
from benchmarks.real_data import cohort_store
from benchmarks.timing import machine, markdown, median_ratio, seconds
from jaxsel.data.store import write_store
from jaxsel.data.subject import Subject

ROUNDS, TARGET_MEMORY_MB = 3, 1500
# Each job's options, and the most that it may take of the peer's time.
JOBS = {
    "19 features for each subject": (("--max-features", COUNT), 1.5),
    "19 features for the cohort": (FEATURES, 2),
}


def nested_elimination(subject: Subject) -> float:
    """Five outer folds, and the choice on all trials."""
    X, y, scores = subject.X, subject.labels, []
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
        Z = StandardScaler().fit(X[train]).transform(X)
        Z = Z[:, elimination(Z[train], y[train], COUNT)]
        scores.append(LinearSVC(C=C).fit(Z[train], y[train]).score(Z[test], y[test]))
    elimination(scale(X), y, COUNT)
    return float(np.mean(scores))


def tenfold(subjects: list[Subject], path: Path) -> Path:
    """Noisy copies, which serve only for timing."""
    rng = np.random.default_rng(0)
    copies = (
        dataclasses.replace(
            each, name=f"{each.name}_{copy}", X=rng.normal(each.X, each.X.std(axis=0) / 2)
        )
        for copy in range(10)
        for each in subjects
    )
    write_store(path, ((each, "") for each in copies), {})
    return path


def cost(store: Path) -> bool:
    subjects = list(jaxsel.load(store).values())
    large = tenfold(subjects, store.with_name("tenfold.h5"))
    rows, is_met = [], True
    with Parallel(-1) as pool, tempfile.TemporaryDirectory() as cache:
        peer = partial(pool, [delayed(nested_elimination)(each) for each in subjects])
        peer_score = np.mean(peer())
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        firsts = {name: select(store, *options) for name, (options, _) in JOBS.items()}
        rounds = [
            (seconds(peer), {name: select(store, *options) for name, (options, _) in JOBS.items()})
            for _ in range(ROUNDS)
        ]
        peers = [taken for taken, _ in rounds]
        for name, (options, target) in JOBS.items():
            jobs, first, bigger = (
                [own[name] for _, own in rounds],
                firsts[name],
                select(large, *options),
            )
            usual = sorted(jobs, key=lambda job: job.seconds)[ROUNDS // 2]
            ratio = median_ratio([job.seconds for job in jobs], peers)
            rows += [
                row(name, usual, f"{ratio:.2f}"),
                row("The same with an empty compilation cache", first),
                row("The same with 400 subjects", bigger),
            ]
            is_met &= ratio <= target and max(first.peak_mb, bigger.peak_mb) < TARGET_MEMORY_MB
            is_met &= bigger.seconds <= 10 * usual.seconds
        select(store, *MONTAGE)
        rows.append(row("A cohort's 8 electrodes", select(store, *MONTAGE)))
        del os.environ["JAX_COMPILATION_CACHE_DIR"]
    print(markdown([["Job", "Time", "Of RFE's time", "Peak memory"], *rows]))
    print(f"\nNested RFE scores {peer_score:.1%} in {statistics.median(peers):.0f} s.")
    for name, job in firsts.items():
        print(f"{name}: {job.results.held_out.mean():.1%}")
    return is_met


def row(name: str, job: Job, ratio: str = "") -> list[str]:
    return [name, f"{job.seconds:.0f} s", ratio, f"{job.peak_mb:,.0f} MB"]


def main() -> None:
    print(f"{machine('jax', 'scikit-learn')}\n")
    with tempfile.TemporaryDirectory() as folder:
        if not cost(cohort_store("physionet_cohort", Path(folder))):
            sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
