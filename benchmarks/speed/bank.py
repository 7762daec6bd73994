"""`bank-ridge` beside a bare pyRiemann loop on all cores, and its whole job for a cohort.

Name `scoring` or `job` to run only that. A missed target fails.
"""

import dataclasses
import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float, Int
from joblib import Parallel, delayed
from pyriemann.tangentspace import tangent_space
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GroupKFold, StratifiedKFold

import jaxsel
from benchmarks.cohort_jobs import MONTAGE, select
from benchmarks.real_data import cohort_store, sessions_store
from benchmarks.timing import machine, markdown, median_seconds
from jaxsel.classifiers import BankRidge
from jaxsel.classifiers.bank_search import for_search
from jaxsel.classifiers.bank_vectors import MOST_NORM
from jaxsel.data.bank import Bank
from jaxsel.data.store import write_store
from jaxsel.data.subject import Subject
from jaxsel.runtime import programs
from jaxsel.runtime.parts import in_parts
from jaxsel.runtime.sizing import Split, measure_sizes, room_for
from jaxsel.search.criteria import accuracy
from jaxsel.search.kernel import Candidates, Dataset, Folds, Training, Workload, as_one_hot

TARGET_RATIO, TARGET_MB, ALPHA, COUNT = 60, 1500, 5, 8
BANK = *MONTAGE[:-1], "bank-ridge"


@dataclasses.dataclass(frozen=True)
class Task:
    bank: Bank
    y: Int[np.ndarray, " trials"]
    owners: Int[np.ndarray, " trials"]
    splits: list[Split]

    @property
    def has_fixed_channels(self) -> bool:
        return self.bank.shape[1] <= COUNT


def _tangents(blocks: Float[np.ndarray, "blocks trials n n"], owners: np.ndarray) -> np.ndarray:
    n = blocks.shape[-1]
    vectors = np.empty((*blocks.shape[:2], n * (n + 1) // 2))
    for owner in np.unique(owners):
        own = blocks[:, owners == owner]
        means = own.mean(axis=1, keepdims=True)
        means = 0.99 * means + 0.01 * np.trace(means, axis1=2, axis2=3)[
            ..., None, None
        ] / n * np.eye(n)
        ratios = np.linalg.inv(means) @ own
        norms = np.sqrt(np.sum(ratios * ratios.mT, axis=(2, 3), keepdims=True))
        shrunk = (own * np.minimum(1, MOST_NORM / norms) + means) / 2
        found = np.array(list(map(tangent_space, shrunk, means[:, 0])))
        vectors[:, owners == owner] = found - found.mean(axis=1, keepdims=True)
    return vectors


def peer_scores(
    task: Task, masks: Bool[np.ndarray, "candidates channels"], factors: np.ndarray
) -> Float[np.ndarray, "candidates folds"]:
    """With fixed channels it also computes the vectors only once."""
    (grid,), values = task.bank.cells.grids, task.bank.values
    tiles, scores = grid.tiles().astype(np.float32), []

    def blocks_of(signals: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.array([(signals * row) @ signals.mT for row in rows], float)

    cells = _tangents(blocks_of(values, tiles), task.owners) if task.has_fixed_channels else None
    for mask, row in zip(masks, factors, strict=True):
        bands, windows = np.split(row, [len(grid.bands)])
        if cells is None:
            signals = np.float32(scipy.linalg.helmert(COUNT)) @ values[:, mask]
            rows = (bands @ tiles.reshape(len(bands), -1)).reshape(len(windows), -1)
            weighted = _tangents(blocks_of(signals, rows), task.owners) * windows[:, None, None]
        else:
            weighted = cells * np.outer(bands, windows).reshape(-1, 1, 1)
        X = np.hstack(weighted)
        X /= np.sqrt(np.mean(np.sum(X**2, axis=1)))
        fit = RidgeClassifier(ALPHA, solver="cholesky").fit
        scores.append([fit(X[a], task.y[a]).score(X[b], task.y[b]) for a, b in task.splits])
    return np.array(scores)


def _measure(workload: Workload, shared: object, candidates: Candidates) -> jax.Array:
    return workload.measure(shared, candidates, accuracy).values


def our_scorer(task: Task, masks: np.ndarray, factors: np.ndarray) -> Callable[[], np.ndarray]:
    """Score as a search does, on all cores."""
    cells, values = task.bank.cells, task.bank.values
    sizes = room_for(int(masks[0].sum()), measure_sizes(values[..., 0], task.y, task.splits))
    trainer = BankRidge(ALPHA).on(cells, task.owners.max() + 1).trainer([0, 1])
    trainer = for_search(trainer, sizes, np.float32(masks[0]) if task.has_fixed_channels else None)
    spare = 0, sizes.trials - len(values)
    data = Dataset(
        np.pad(values, (spare, (0, 0), (0, 0))),
        as_one_hot(np.pad(task.y, spare, constant_values=-1), 2),
        Folds.of(task.splits, sizes).for_device(),
        np.pad(task.owners, spare).astype(np.int32) if task.owners.any() else None,
    )
    workload = jax.device_put(Training.of(trainer, sizes, 50, len(task.splits), 256).on(data))
    settings = dict(zip((factor.name for factor in cells.factors), factors.T, strict=True))

    def score() -> np.ndarray:
        measure = partial(
            programs.call, _measure, workload, programs.call(Workload.share, workload)
        )
        candidates, chunks = Candidates(np.float32(masks), settings), workload.chunks
        if not chunks.threads:  # A search then takes whole populations, with a run on each core.
            chunks = chunks._replace(threads=os.cpu_count(), part=50)
        return in_parts(measure, candidates, chunks)

    return score


def compare(name: str, task: Task, n_candidates: int) -> list[object]:
    rng, n_channels = np.random.default_rng(0), task.bank.shape[1]
    masks = rng.permuted(np.tile(np.arange(n_channels) < COUNT, (n_candidates, 1)), axis=1)
    factors = rng.uniform(0.1, 1, (n_candidates, len(task.bank.cells.factors))).astype(np.float32)
    found, score = {}, our_scorer(task, masks, factors)

    def peer() -> None:
        shares = np.array_split(range(n_candidates), os.cpu_count())
        parts = pool(delayed(peer_scores)(task, masks[own], factors[own]) for own in shares)
        found["peer"] = np.vstack(parts)

    with Parallel(-1) as pool:
        score(), peer()
        times = median_seconds({"ours": lambda: found.update(ours=score()), "peer": peer}, rounds=3)
    rates = (f"{n_candidates / times[who]:,.0f}" for who in ("peer", "ours"))
    gap = 100 * np.abs(found["ours"] - found["peer"]).mean()
    return [name, *rates, round(times["peer"] / times["ours"], 1), f"{gap:.2f} points"]


def scoring(folder: Path, store: Path) -> bool:
    subjects = list(jaxsel.load(store).values())
    graz = jaxsel.load(sessions_store(folder / "2b.h5", bank={}))["sub-01"]

    def alone(subject: Subject) -> Task:
        splits = list(StratifiedKFold(5).split(subject.X, subject.labels))
        return Task(subject.bank, subject.labels, 0 * subject.labels, splits)

    y = np.hstack([one.labels for one in subjects])
    owners = np.repeat(range(len(subjects)), [len(one.X) for one in subjects])
    cohort = Task(
        sum(one.bank for one in subjects), y, owners, list(GroupKFold().split(y, y, owners))
    )
    rows = [
        compare("8 of 64 electrodes, 40 subjects", cohort, 40),
        compare("8 of 64 electrodes, one subject", alone(subjects[0]), 400),
        compare("3 fixed electrodes, 600 trials", alone(graz), 200),
    ]
    print(markdown([["Candidates", "pyRiemann, per second", "jaxsel", "Ratio", "Mean gap"], *rows]))
    return all(row[3] >= TARGET_RATIO for row in rows)


def job(folder: Path, store: Path) -> bool:
    """Each job runs twice, and the second time finds its programs compiled."""
    half, rows = folder / "half.h5", []
    whole = jaxsel.load(store)
    write_store(half, ((one, "") for one in list(whole.values())[:20]), whole.recipe)
    del whole
    for name, *given in (
        ("bank-ridge, 40 subjects", store, *BANK),
        ("bank-ridge, 20 subjects", half, *BANK),
        ("tangent-ridge, 40 subjects", cohort_store("physionet_cohort", folder), *MONTAGE),
    ):
        with patch.dict(os.environ, JAX_COMPILATION_CACHE_DIR=str(folder / name)):
            first, done = select(*given), select(*given)
        rows.append([name, round(done.seconds, 1), round(done.peak_mb)])
        rows[-1] += [round(first.seconds, 1), round(first.peak_mb)]
    print(markdown([["Job", "Seconds", "Peak MB", "Cold seconds", "Cold peak MB"], *rows]))
    return rows[0][1] <= rows[2][1] and rows[0][2] <= TARGET_MB and rows[0][3] < 2 * rows[0][1]


def main() -> None:
    print(f"{machine('jax', 'pyriemann', 'scikit-learn')}\n")
    parts = {"scoring": scoring, "job": job}
    with tempfile.TemporaryDirectory() as folder:
        store = cohort_store("physionet_bank", Path(folder))
        met = [parts[name](Path(folder), store) for name in sys.argv[1:] or parts]
    if not all(met):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
