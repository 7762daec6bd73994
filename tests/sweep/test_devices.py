"""Batches, devices and their memory."""

import jax
import numpy as np
import pytest

from jaxsel.search import devices, driver
from jaxsel.search.devices import sibling_devices
from jaxsel.sweep import batches, execution
from tests.helpers import counting_compilations
from tests.sweep.helpers import N_RUNS, assert_same, sweep


def test_runs_in_a_batch_on_two_devices_do_not_affect_each_other(
    study, unbroken, tmp_path, monkeypatch
):
    monkeypatch.setattr(batches, "sibling_devices", sibling_devices)
    shardings, advance = set(), driver.loop.advance

    def recorded(search, *arguments):
        X = search.objective.workload.X
        shardings.add((len(X.devices()), X.addressable_shards[0].data.shape))
        return advance(search, *arguments)

    monkeypatch.setattr(driver.loop, "advance", recorded)
    with counting_compilations() as lowered:
        together = sweep(study, tmp_path / "a", batch=2)
    assert shardings == {(2, (2, 48, 32))}
    assert sum("advance" in name for name in lowered) == 1
    assert_same(
        sweep(study | {"seeds": [0]}, tmp_path / "b", batch=2, checkpoint_seconds=0), together
    )
    # Alone, B's runs have other lanes and other neighbours.
    alone = sweep(study | {"subjects": "B"}, tmp_path / "c", batch=2)
    np.testing.assert_array_equal(alone.selected.weight, together.selected.weight[32:])
    np.testing.assert_array_equal(alone.results.search_score, together.results.search_score[8:])
    # `vmap` may round otherwise, which now and then sends a search another way.
    assert np.mean(together.results.search_score == unbroken.results.search_score) > 0.5


def test_data_move_to_the_device_once_and_only_on_purpose(study, unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_FIRST_CHUNK", 1)
    monkeypatch.setattr(driver, "_CHUNK_SECONDS", 0)
    addresses, advance, together = [], driver.loop.advance, batches.perform

    def recorded(search, *arguments):
        addresses.append(search.objective.workload.X)
        return advance(search, *arguments)

    def guarded(*arguments):
        with jax.transfer_guard("disallow"):
            return together(*arguments)

    monkeypatch.setattr(driver.loop, "advance", recorded)
    monkeypatch.setattr(batches, "perform", guarded)
    assert_same(sweep(study, tmp_path), unbroken)
    assert len(addresses) >= 3 * N_RUNS
    assert len(set(map(id, addresses))) == N_RUNS


def test_running_out_of_memory_halves_the_batch(study, unbroken, tmp_path, monkeypatch):
    widths, together, room = [], batches.perform, [1]

    def cramped(runs, sharing):
        lanes = sharing.lanes
        widths.append(lanes.width)
        if lanes.width > room[0]:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes")
        return together(runs, sharing)

    monkeypatch.setattr(batches, "perform", cramped)
    found = sweep(study, tmp_path / "a", batch=4)
    assert list(dict.fromkeys(widths)) == [4, 2, 1]
    assert "Out of memory with 2 runs at once; went on with 1" in found.notes
    assert_same(found, unbroken)
    room[0] = 0
    assert sweep(study, tmp_path / "b").failures.cause.str.contains("out of memory").sum() == N_RUNS


def test_a_gpu_is_filled(study, tmp_path, monkeypatch):
    sizes = []

    def recorded(*arguments):
        sizes.append(batches.size_batches(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(batches, "is_on_cpu", bool)
    monkeypatch.setattr(execution, "size_batches", recorded)
    for n_bytes in (1e12, 2e7):
        monkeypatch.setattr(batches, "device_bytes", lambda n_bytes=n_bytes: n_bytes)
        with pytest.raises(KeyboardInterrupt):
            sweep(study, tmp_path)
    widths = [sizes[0].narrowed(n_left).n_runs for n_left in (1, 3, N_RUNS, 50, 200, 256, 5000)]
    assert widths == [1, 4, 64, 64, 64, 256, 256]
    assert 2e7 / 8 < sizes[1].n_runs * sizes[1].bytes_per_run <= 2e7 / 4


def test_a_deterministic_sweep_sets_the_flags_and_keeps_one_width(study, tmp_path, monkeypatch):
    seen = []

    def recorded(runs, sharing):
        seen.append((sharing.lanes.width, devices.gpu_options()))
        return [ValueError("not computed")] * len(runs)

    monkeypatch.setattr(batches, "is_on_cpu", bool)
    monkeypatch.setattr(batches, "WIDTHS", (1, 4, 8, 16))
    monkeypatch.setattr(batches, "perform", recorded)
    sweep(study, tmp_path / "a")
    assert sorted(seen, key=lambda each: each[0]) == [(4, {}), (16, {})]
    seen.clear()
    sweep(study, tmp_path / "b", deterministic=True)
    assert seen == [(16, devices.DETERMINISTIC)] * 2
