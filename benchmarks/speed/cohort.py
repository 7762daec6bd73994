"""The time and memory of `jaxsel select --cohort` on 40 subjects. A missed target fails."""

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
from benchmarks.cohort_jobs import COUNT, FEATURES, MONTAGE, select
from benchmarks.quality.selection_peers import C, elimination
from benchmarks.real_data import cohort_store
from benchmarks.timing import machine, markdown, seconds
from jaxsel.data.store import write_store
from jaxsel.data.subject import Subject

ROUNDS = 3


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
    jobs, peers = [], []
    with Parallel(-1) as pool, tempfile.TemporaryDirectory() as cache:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        first = select(store, *FEATURES)
        peer = partial(pool, [delayed(nested_elimination)(each) for each in subjects])
        peer_score = np.mean(peer())
        for _ in range(ROUNDS):
            peers.append(seconds(peer))
            jobs.append(select(store, *FEATURES))
        bigger, montage = (
            [select(*each) for _ in range(2)][-1]
            for each in ((large, *FEATURES), (store, *MONTAGE))
        )
        del os.environ["JAX_COMPILATION_CACHE_DIR"]
    usual = sorted(jobs, key=lambda job: job.seconds)[ROUNDS // 2]
    ratio = statistics.median(job.seconds / peer for job, peer in zip(jobs, peers, strict=True))
    named = {
        "19 features": usual,
        "The same with an empty compilation cache": first,
        "The same with 400 subjects": bigger,
        "8 electrodes": montage,
    }
    rows = [[name, f"{job.seconds:.0f} s", f"{job.peak_mb:,.0f} MB"] for name, job in named.items()]
    print(markdown([["Job", "Time", "Peak memory"], *rows]))
    print(f"\nNested RFE scores {peer_score:.1%} in {statistics.median(peers):.0f} s.")
    print(f"The first job takes {ratio:.2f} of that time.")
    return ratio <= 2 and first.peak_mb < 1500 and bigger.seconds <= 10 * usual.seconds


def main() -> None:
    print(f"{machine('jax', 'scikit-learn')}\n")
    with tempfile.TemporaryDirectory() as folder:
        if not cost(cohort_store("physionet_cohort", Path(folder))):
            sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
