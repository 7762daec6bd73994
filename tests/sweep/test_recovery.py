"""A sweep goes on after whatever stopped it."""

import dataclasses
import errno
import gzip
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.results import saved_work
from jaxsel.search import driver
from tests.helpers import wait_for
from tests.sweep.helpers import N_RUNS, as_file, assert_same, first, keys_in, stored, sweep


@pytest.mark.slow
def test_only_what_is_new_or_changed_is_computed(study, subjects, unbroken, tmp_path):
    out, (a, b) = tmp_path / "out", subjects
    assert sweep(study | {"subjects": ["B"]}, out).n_reused == 0
    assert sweep(study, out).n_reused == 9
    more = sweep(study | {"seeds": 2}, out)
    assert (more.n_reused, len(more.results)) == (N_RUNS, 32)
    changed = dataclasses.replace(a, X=a.X + 1e-9 * (np.arange(48) == 3)[:, None])
    relabelled = dataclasses.replace(a, labels=np.roll(a.labels, 1))
    for changes, n_left in (
        ({"data": stored(tmp_path / "moved.h5", b, a)}, 0),
        ({"data": stored(tmp_path / "x.h5", changed, b)}, 9),
        ({"data": stored(tmp_path / "y.h5", relabelled, b)}, 9),
        ({"optimizers": {"name": "auto", "label": "mine"}}, 0),
        ({"optimizers": {"name": "lade", "crossover": 0.5}}, N_RUNS),
        ({"classifiers": {"name": "linear-svm", "C": 0.1}}, N_RUNS),
        ({"max_evaluations": 100}, N_RUNS),
        ({"scaling": "range"}, N_RUNS),
        ({"seeds": [7]}, N_RUNS),
    ):
        found = sweep(study | changes, out)
        assert found.n_runs - found.n_reused == n_left, changes
    back = sweep(study, out)
    assert back.n_reused == N_RUNS
    assert_same(back, unbroken)
    assert len(pd.read_csv(out / "results.csv")) == 16


def test_a_search_goes_on_from_its_checkpoint(study, unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_FIRST_CHUNK", 3)
    save, n_batches, run = saved_work.SavedWork.save_checkpoint, [], driver._run

    def then_interrupted(self, begun):
        save(self, begun)
        monkeypatch.setattr(saved_work.SavedWork, "save_checkpoint", save)
        raise KeyboardInterrupt

    def counted(search, advance, runs, batch, *rest):
        def counting(*arguments):
            chunk = advance(*arguments)
            n_batches.extend(batch.get(chunk[2]))
            return chunk

        return run(search, counting, runs, batch, *rest)

    monkeypatch.setattr(driver, "_run", counted)
    monkeypatch.setattr(saved_work.SavedWork, "save_checkpoint", then_interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(study, tmp_path, checkpoint_seconds=0)
    assert list((tmp_path / "checkpoints").iterdir())
    assert_same(sweep(study, tmp_path), unbroken)
    assert sum(n_batches) == 10 * N_RUNS
    assert not list((tmp_path / "checkpoints").iterdir())


def test_an_unfinished_sweep_has_a_report(cli, study, unbroken, tmp_path, monkeypatch):
    save = saved_work.SavedWork.save_records

    def then_interrupted(self, records):
        if len(self.finished) >= 10:
            raise KeyboardInterrupt
        save(self, records)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(saved_work.SavedWork, "save_records", then_interrupted)
        sweep(study, tmp_path)
    n_missing = N_RUNS - len(keys_in(*tmp_path.glob("runs/*.gz")))
    assert f"{n_missing} runs are missing" in cli("report", tmp_path)[1]
    assert "This sweep is unfinished" in (tmp_path / "report.html").read_text()
    rows = jaxsel.report.load(tmp_path).runs.merge(unbroken.results, on=["subject", "fold"])
    assert len(rows) >= 8
    np.testing.assert_array_equal(rows.search_score_x, rows.search_score_y)
    sweep(study, tmp_path)
    assert "unfinished" not in (tmp_path / "report.html").read_text()
    assert not list(tmp_path.glob("unfinished*"))


@pytest.mark.slow
def test_a_sweep_that_is_killed_three_times_ends_with_the_same_rows(study, cache, tmp_path):
    study, out = study | {"seeds": 24}, tmp_path / "out"
    command = "-m", "jaxsel", "sweep", as_file(tmp_path / "s.toml", study), "-o", out
    variables = os.environ | cache | {"JAX_NUM_CPU_DEVICES": "1"}

    def n_saved():
        return len(list(out.glob("runs/*.gz")))

    for _ in range(3):
        wanted = n_saved() + 2
        arguments = [sys.executable, *command, "--checkpoint-seconds", "0"]
        with subprocess.Popen(arguments, env=variables) as process:
            wait_for(lambda n=wanted, own=process: n_saved() >= n or own.poll() is not None)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    resumed = sweep(study, out)
    assert 9 <= resumed.n_reused < resumed.n_runs
    assert_same(resumed, sweep(study, tmp_path / "unbroken"))


def test_a_full_disk_ends_in_one_line_and_loses_nothing(
    cli, study, unbroken, tmp_path, monkeypatch
):
    calls = iter(range(99))

    def fsync(descriptor):
        if next(calls) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, _, errors = cli(
            "sweep", as_file(tmp_path / "s.toml", study), "-o", tmp_path / "out"
        )
    assert (status, errors.count("\n")) == (1, 1)
    assert ".json.gz: No space left" in errors
    assert not list(tmp_path.rglob("*.partial"))
    n_saved = len(keys_in(*tmp_path.glob("out/runs/*.gz")))
    resumed = sweep(study, tmp_path / "out")
    assert 0 < resumed.n_reused == n_saved < N_RUNS
    assert_same(resumed, unbroken)


def test_damaged_files_are_reported_and_computed_again(study, unbroken, tmp_path):
    sweep(study, tmp_path)
    cut, flipped, emptied = sorted((tmp_path / "runs").iterdir())[:3]
    n_lost = len(keys_in(cut, flipped, emptied))
    cut.write_bytes(cut.read_bytes()[:-9])
    flipped.write_bytes(flipped.read_bytes()[:99] + b"\xff\x00" + flipped.read_bytes()[101:])
    emptied.write_bytes(b"")
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "checkpoints" / "a.npz").write_bytes(b"PK\x03\x04")
    (tmp_path / "settings.json").write_text("{")
    again = sweep(study, tmp_path)
    assert again.n_reused == N_RUNS - n_lost
    assert sum("is damaged" in note for note in again.notes) == 4
    assert_same(again, unbroken)
    assert not sweep(study, tmp_path).notes
    cut.write_bytes(gzip.compress(b'{"format": "jaxsel runs", "format_version": 3}'))
    with pytest.raises(ValueError, match="version 3 needs a newer"):
        sweep(study, tmp_path)


def test_two_sweeps_share_a_folder(study, unbroken, tmp_path):
    with ThreadPoolExecutor(2) as threads:
        same, more = threads.map(sweep, [study, study | {"seeds": 2}], [tmp_path] * 2)
    assert_same(same, unbroken)
    seeds = json.loads((tmp_path / "settings.json").read_text())["settings"]["study"]["seeds"]
    assert pd.read_csv(tmp_path / "results.csv").seed.unique().tolist() == seeds
    again = sweep(study | {"seeds": 2}, tmp_path)
    assert again.n_reused == again.n_runs
    assert_same(again, more)


def test_a_failing_subject_is_recorded_and_the_rest_go_on(cli, study, subjects, unbroken, tmp_path):
    a, b = subjects
    few, broken = first(a, 6, name="=few"), dataclasses.replace(a, name="nan", X=a.X * np.nan)
    wild = dataclasses.replace(
        a, name="wild", X=a.X * np.where(np.arange(48) == 5, 1e100, 1)[:, None]
    )
    data = stored(tmp_path / "f.h5", few, a, broken, b, wild)
    status, output, errors = cli(
        "sweep", as_file(tmp_path / "s.toml", study | {"data": data}), "-o", tmp_path
    )
    assert status == 1
    assert errors.endswith("failures.csv: results are missing for =few, nan, wild\n")
    assert "Subject wild lacks 1 of its runs of auto with linear-svm: the model's output" in output
    failures = pd.read_csv(tmp_path / "failures.csv", keep_default_na=False).set_index("subject")
    assert "fewer than the 8 folds" in failures.cause["'=few"]
    assert "is NaN in trial 0" in failures.cause["nan"]
    assert len(pd.read_csv(tmp_path / "results.csv")) == 8 + 8 + 7
    assert_same(sweep(study, tmp_path), unbroken)
    assert not (tmp_path / "failures.csv").exists()


@pytest.mark.slow
def test_a_stopped_shared_search_goes_on(cli, study, tmp_path, monkeypatch):
    options = "--shared", "--population", 20, "--max-evaluations", 200, "--folds", 8
    command, save = ("select", study["data"], *options, "-o"), saved_work.SavedWork.save_checkpoint

    def then_interrupted(self, begun):
        save(self, begun)
        if self.finished:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("jaxsel.sweep.select._CHECKPOINT_SECONDS", 0)
        patch.setattr(saved_work.SavedWork, "save_checkpoint", then_interrupted)
        assert cli(*command, tmp_path / "a")[0] == 130
    assert list(tmp_path.glob("a/checkpoints/*.npz"))
    assert "of 3 searches were already" in cli(*command, tmp_path / "a")[1]
    cli(*command, tmp_path / "b")
    found, expected = (pd.read_csv(tmp_path / name / "results.csv") for name in "ab")
    pd.testing.assert_frame_equal(found.drop(columns="seconds"), expected.drop(columns="seconds"))
