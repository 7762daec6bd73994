"""Batches, devices and their memory."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsel
from benchmarks.timing import python_calls
from jaxsel.base.checks import InputError
from jaxsel.runtime import batch_size, devices
from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.runtime.devices import sibling_devices
from jaxsel.search import driver
from jaxsel.selection.searches import population
from jaxsel.sweep import batches
from tests.helpers import counting_compilations, planted
from tests.sweep.helpers import N_RUNS, assert_same, sweep


@pytest.mark.slow
def test_runs_in_a_batch_on_two_devices_do_not_affect_each_other(
    study, unbroken, tmp_path, monkeypatch
):
    monkeypatch.setattr(batch_size, "sibling_devices", sibling_devices)
    shardings, search_batch = set(), population.search_batch

    def recorded(search, problems, *arguments):
        X = problems.data.X
        shardings.add((len(X.devices()), X.addressable_shards[0].data.shape))
        return search_batch(search, problems, *arguments)

    monkeypatch.setattr(population, "search_batch", recorded)
    with counting_compilations() as lowered:
        together = sweep(study, tmp_path / "a", batch=2)
    # The two runs on all trials fit one device.
    assert shardings == {(2, (2, 48, 32)), (1, (2, 48, 32))}
    assert sum("advance" in name for name in lowered) == 2
    assert_same(
        sweep(study | {"seeds": [0]}, tmp_path / "b", batch=2, checkpoint_seconds=0), together
    )
    # Alone, B's runs have other lanes and other neighbours.
    alone = sweep(study | {"subjects": "B"}, tmp_path / "c", batch=2)
    np.testing.assert_array_equal(alone.selected.weight, together.selected.weight[32:])
    np.testing.assert_array_equal(alone.results.search_score, together.results.search_score[8:])
    # `vmap` may round otherwise, which now and then sends a search another way.
    assert np.mean(together.results.search_score == unbroken.results.search_score) > 0.5


def test_scaled_trials_stay_on_the_device(study, unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_FIRST_CHUNK", 1)
    monkeypatch.setattr(driver, "_CHUNK_SECONDS", 0)
    given, mapped, perform, n_batches = [], DeviceBatch.map, batches.perform, []

    def recorded(batch, function, shared, columns, *static, **options):
        if function is driver._advance:
            given.append(columns[0].data)
        return mapped(batch, function, shared, columns, *static, **options)

    def guarded(*arguments):
        n_batches.append(1)
        with jax.transfer_guard("disallow"):
            return perform(*arguments)

    monkeypatch.setattr(DeviceBatch, "map", recorded)
    monkeypatch.setattr(batches, "perform", guarded)
    assert_same(sweep(study, tmp_path), unbroken)
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(given))
    assert 3 * len({id(data.X) for data in given}) == 3 * len(n_batches) <= len(given)


def test_a_run_does_not_depend_on_its_turn_or_its_neighbours(study, unbroken, tmp_path):
    found = sweep(study | {"seeds": [3, 0, 5]}, tmp_path)
    rows = [each.results.query("seed == 0").drop(columns="seconds") for each in (found, unbroken)]
    pd.testing.assert_frame_equal(rows[0].reset_index(drop=True), rows[1], check_exact=True)


def test_a_further_run_takes_under_1000_python_calls(study, tmp_path):
    given = study | {"preset": "regularized", "max_features": 6, "max_evaluations": 100}
    sweep(given, tmp_path / "compiled")
    few, many = (
        python_calls(partial(sweep, given | {"seeds": n}, tmp_path / str(n))) for n in (2, 10)
    )
    assert 0 < (many - few) / (8 * 2 * 8) < 1000


@pytest.mark.slow
def test_running_out_of_memory_halves_the_batch(study, unbroken, tmp_path, monkeypatch):
    widths, together, room = [], batches.perform, [1]

    def cramped(runs, sharing):
        widths.append(sharing.layout.width)
        if sharing.layout.width > room[0]:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes")
        return together(runs, sharing)

    monkeypatch.setattr(batches, "perform", cramped)
    found = sweep(study, tmp_path / "a", batch=4)
    assert list(dict.fromkeys(widths)) == [4, 2, 1]
    assert "Out of memory with 2 runs at once; went on with 1" in found.notes
    assert_same(found, unbroken)
    room[0] = 0
    assert sweep(study, tmp_path / "b").failures.cause.str.contains("out of memory").sum() == N_RUNS


def test_a_gpu_is_filled(monkeypatch):
    monkeypatch.setattr(batch_size, "is_on_cpu", bool)
    monkeypatch.setattr(batch_size, "device_bytes", lambda: 16e9)

    def widths(n_bytes, counts, can_retry=True):
        needs = batch_size.Needs(n_bytes // 10, n_bytes, False, False, 1000)
        return [batch_size.size_batches(needs, n, None, can_retry).n_runs for n in counts]

    assert widths(10**6, [1, 5, 10, 50, 200, 5000]) == [1, 8, 8, 64, 256, 256]
    assert widths(10**9, [1, 5, 30, 5000]) == [1, 5, 15, 17]
    assert widths(10**9, [5, 5000], can_retry=False) == [3, 3]
    with jaxsel.deterministic():
        assert widths(10**6, [1, 5, 5000]) == [64] * 3
        assert widths(10**9, [1, 5, 5000]) == [1] * 3


def test_a_batch_whose_programs_are_too_large_is_narrowed_before_it_runs(
    study, tmp_path, monkeypatch
):
    widths = []

    def recorded(runs, sharing):
        widths.append(sharing.layout.width)
        raise InputError("not computed")

    for module in batch_size, batches:
        monkeypatch.setattr(module, "is_on_cpu", bool)
    monkeypatch.setattr(batches, "bytes_for_a_batch", lambda: 400)
    monkeypatch.setattr(batches, "compiled_bytes", lambda batch, layout: 100 * layout.width)
    monkeypatch.setattr(batches, "perform", recorded)
    found = sweep(study, tmp_path)
    assert set(widths) == {3}
    assert len(found.failures) == N_RUNS
    assert not any("memory" in note for note in found.notes)


def test_a_dry_run_counts_every_program(tmp_path):
    X, y = planted(n_trials=300, n_features=5)
    pd.DataFrame(X).assign(label=y).to_csv(tmp_path / "table.csv", index=False)
    study = {"data": tmp_path / "table.csv", "classifiers": "knn", "optimizers": "ga"}
    jax.clear_caches()
    with counting_compilations() as lowered:
        estimate = sweep(study | {"max_evaluations": 100}, tmp_path / "out", dry_run=True)
    assert estimate.n_compilations == len([name for name in lowered if "tuple" not in name]) > 8


def test_a_deterministic_sweep_sets_the_flags_and_keeps_one_width(study, tmp_path, monkeypatch):
    seen = []

    def recorded(runs, sharing):
        seen.append((sharing.layout.width, devices.gpu_options()))
        raise InputError("not computed")

    monkeypatch.setattr(batch_size, "is_on_cpu", bool)
    monkeypatch.setattr(batches, "perform", recorded)
    sweep(study, tmp_path / "a")
    assert sorted(seen, key=lambda each: each[0]) == [(8, {}), (64, {})]
    seen.clear()
    sweep(study, tmp_path / "b", deterministic=True)
    assert seen == [(64, devices.DETERMINISTIC)] * 2
    seen.clear()
    with jaxsel.deterministic():
        sweep(study, tmp_path / "c")
    assert [options for _, options in seen] == [devices.DETERMINISTIC] * 2
