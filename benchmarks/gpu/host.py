"""Time the host's part of a sweep on a card, by letting every program answer at once."""

import statistics
import tempfile
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np
from jaxtyping import PyTree

import jaxsel
from benchmarks.gpu.cards import Card, planning_for
from benchmarks.timing import seconds
from jaxsel.bench.throughput import simulated_features
from jaxsel.bench.widths import FEW, N_EVALUATIONS
from jaxsel.data.store import write_store
from jaxsel.data.subject import Subject
from jaxsel.runtime import programs
from jaxsel.search import driver

# These fill whole batches of 256 runs.
_SUBJECTS, _FOLDS, _FEW_SEEDS, _MANY_SEEDS, _ROUNDS = 64, 5, 4, 20, 3


def simulated_subject(number: int) -> Subject:
    labels, names = np.arange(FEW[0] * 5 // 4) % 2, tuple(f"f{n}" for n in range(FEW[1]))
    X = simulated_features(np.random.default_rng(number), 2.0 * labels, FEW[1])
    runs, edges = np.full(len(X), "1"), np.zeros((FEW[1], 2))
    return Subject(
        f"sim{number}", X, labels, ("a", "b"), runs, names, names, names, edges, ("",), 0
    )


def host_seconds_per_run(card: Card) -> float:
    """Time what each further run adds to a whole sweep: its folds, its share of a batch's Python,
    saving it, and its rows in the tables and the report."""
    answers: dict[Hashable, PyTree] = {}
    call = programs.call

    def repeated(function: Callable, *arguments: PyTree, **options: object) -> PyTree:
        key = options["name"], *map(np.shape, jax.tree.leaves(arguments))
        if key not in answers:
            answers[key] = jax.device_get(call(function, *arguments, **options))
        return answers[key]

    with (
        tempfile.TemporaryDirectory() as name,
        planning_for(card),
        patch.object(programs, "call", repeated),
        patch.object(driver, "_FIRST_CHUNK", N_EVALUATIONS // 50),
    ):
        store = Path(name, "simulated.h5")
        write_store(store, ((simulated_subject(n), "") for n in range(_SUBJECTS)), {})
        study = {
            "data": store,
            "max_features": 19,
            "max_evaluations": N_EVALUATIONS,
            "final": False,
        }

        def timed(n_seeds: int) -> float:
            given, folder = study | {"seeds": n_seeds}, tempfile.mkdtemp(dir=name)
            return seconds(partial(jaxsel.run_sweep, given, folder, progress=False))

        timed(_FEW_SEEDS)
        extra = statistics.median(timed(_MANY_SEEDS) - timed(_FEW_SEEDS) for _ in range(_ROUNDS))
    return extra / (_SUBJECTS * _FOLDS * (_MANY_SEEDS - _FEW_SEEDS))
