"""The branches that only a GPU takes give what the CPU's give."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxsel
from benchmarks.on_gpu import checks
from jaxsel.classifiers import linalg, tangent_space
from jaxsel.runtime import devices, programs
from jaxsel.search.constraints import Constraints, make_genome
from jaxsel.selection.designs.cohort import pool, scoring
from jaxsel.selection.designs.cohort.side_by_side import map_side_by_side
from jaxsel.selection.plan import Plan


def test_the_algebra(on_both):
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((3, 6, 20), dtype=np.float32)
    matrices, sides, groups = factors @ factors.mT, factors[:, :2, :6], np.array([2, 0, 2, 2, 0, 3])

    def algebra(matrix, sides):
        return (
            linalg.invert_positive_definite(linalg.computed_once(matrix)),
            linalg.solve_positive_definite(matrix, sides),
            linalg.eigh(matrix)[0],
            linalg.group_sums(sides[0].at[5].set(np.inf), groups, 4),
        )

    on_cpu, on_gpu, askers = on_both(lambda: jax.jit(jax.vmap(algebra))(matrices, sides))
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-6), on_gpu, on_cpu)
    assert len(askers) == 5


def test_the_means_of_many_subjects(on_both):
    rng = np.random.default_rng(0)
    values, counted = rng.random((2, 3, 400), np.float32), np.float32(rng.random(400) < 0.8)
    subjects = tangent_space.TrialSubjects(np.arange(400) // 4, 101, counted)
    on_cpu, on_gpu, askers = on_both(lambda: jax.jit(subjects.means)(values))
    np.testing.assert_allclose(on_gpu, on_cpu, rtol=1e-5)
    assert "tangent_space.means" in askers


def test_the_repair_of_subsets(on_both):
    genome = make_genome("mask", Constraints(3, 5), 30)
    genes = np.random.default_rng(0).random((20, 30), np.float32) ** np.linspace(1, 20, 20)[:, None]
    on_cpu, on_gpu, askers = on_both(lambda: jax.jit(genome.repair)(np.uint32([1, 2]), genes))
    np.testing.assert_array_equal(on_gpu, on_cpu)
    assert "encodings._resized" in askers


@pytest.mark.parametrize(
    ("classifier", "asker"),
    [
        ("knn", "distances._in_least_room"),
        pytest.param("bank-ridge", "bank_vectors._in_chunks", marks=pytest.mark.slow),
    ],
)
def test_a_classifier(on_both, classifier, asker):
    # Wide enough for a CPU to choose among narrower products, or to take a bank in parts.
    X, y = checks.simulated_trials(classifier, 120, n_channels=100)
    weights = np.arange(100) < np.array([[4], [8], [100 if classifier == "knn" else 12]])
    options = {"classifier": classifier, "cv": 3, "criterion": checks.margin}
    on_cpu, on_gpu, askers = on_both(partial(jaxsel.score_subsets, X, y, weights, **options))
    np.testing.assert_allclose(on_gpu, on_cpu, atol=1e-5)
    assert {asker, "sizing.choose_chunks"} <= askers


@pytest.mark.slow
def test_electrodes_without_labels(on_both):
    on_cpu, on_gpu, askers = on_both(checks.electrodes)
    np.testing.assert_allclose(on_gpu, on_cpu, rtol=1e-4)
    assert "selection._chunk" in askers


@pytest.mark.parametrize("at_once", [0, 2, 5, 100])
def test_rows_keep_their_places_side_by_side(at_once):
    assert map_side_by_side(lambda row: 2 * row, np.arange(5), at_once).tolist() == [0, 2, 4, 6, 8]


@pytest.mark.slow
def test_a_cohorts_refit(on_both, monkeypatch):
    X, y = checks.simulated_trials("tangent-ridge", 130, n_channels=4)
    subjects, widths = np.repeat(list("ABCDE"), [20, 26, 30, 24, 30]), []

    def recorded(function, rows, at_once):
        widths.append((devices.is_on_cpu(), at_once > 1))
        return map_side_by_side(function, rows, at_once)

    def refit():
        selector = jaxsel.Selector("k-best", "tangent-ridge", max_features=2)
        found = jaxsel.select_cohort(selector, X, y, subjects, subject_folds=2, cv=2)
        return found.results.select_dtypes("number"), found.model.prior

    # Room for a few subjects at once, but not for all. So small a job would be given less.
    needs = Plan.needs
    monkeypatch.setattr(Plan, "needs", lambda plan: needs(plan)._replace(working_bytes=800_000))
    for module in pool, scoring:
        monkeypatch.setattr(module, "map_side_by_side", recorded)
    on_cpu, on_gpu, _ = on_both(refit)
    np.testing.assert_allclose(on_gpu[0], on_cpu[0], atol=1e-6)
    np.testing.assert_allclose(on_gpu[1].slopes, on_cpu[1].slopes, atol=1e-8)
    assert set(widths) == {(True, False), (False, True)}


def test_deterministic_options_reach_a_gpus_programs(on_both, monkeypatch):
    seen, jitted = [], programs.jitted

    def recorded(function, name, static, options, *more):
        seen.append(dict(options))
        return jitted(function, name, static, options, *more)

    def work():
        with jaxsel.deterministic():
            programs.call(abs, 1.0)
        programs.call(abs, 1.0)

    monkeypatch.setattr(programs, "jitted", recorded)
    on_both(work)
    assert seen == [{}, {}, devices.DETERMINISTIC, {}]
