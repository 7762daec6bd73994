"""Sweeps. Every search here has one shape: with 8 folds, 41 to 48 trials pad alike."""

import dataclasses
import errno
import gzip
import json
import os
import signal
import subprocess
import sys
import time
import types
from concurrent.futures import ThreadPoolExecutor

import distributed
import jax
import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.data.store import write_store
from jaxsel.search import driver
from jaxsel.search.devices import sibling_devices
from jaxsel.sweep import execution, ledger, tasks
from tests.helpers import ROOT, SIMULATED_RECIPE, counting_compilations, quick

SETTINGS = {"preset": "published", "population": 20, "max_evaluations": 200, "folds": 8}
N_RUNS = 2 * (8 + 1)


def stored(path, *subjects):
    write_store(path, [(each, "") for each in subjects], {})
    return path


def first(subject, n_trials, **changes):
    parts = {name: getattr(subject, name)[:n_trials] for name in ("X", "labels", "runs")}
    return dataclasses.replace(subject, **parts | changes)


@pytest.fixture(scope="module")
def subjects(simulated_store):
    a, b = jaxsel.load(simulated_store).values()
    return a, first(b, 47)


@pytest.fixture(scope="module")
def study(subjects, tmp_path_factory):
    return SETTINGS | {"data": stored(tmp_path_factory.mktemp("study") / "f.h5", *subjects)}


@pytest.fixture(scope="module")
def cache():
    """For other processes to share."""
    folder = jax.config.jax_compilation_cache_dir
    return {"JAX_COMPILATION_CACHE_DIR": folder, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}


@pytest.fixture(scope="module")
def unbroken(study, tmp_path_factory):
    return sweep(study, tmp_path_factory.mktemp("unbroken"))


def sweep(study, folder, **options):
    return jaxsel.run_sweep(study, folder, progress=False, **options)


def as_file(path, study):
    lines = (f"{key} = {json.dumps(value, default=str)}" for key, value in study.items())
    path.write_text("\n".join(lines))
    return path


def assert_same(found, expected):
    assert found.failures.empty
    rows = [each.results.drop(columns="seconds") for each in (found, expected)]
    pd.testing.assert_frame_equal(*rows, check_exact=True)
    pd.testing.assert_frame_equal(found.selected, expected.selected, check_exact=True)


def test_rows_are_those_of_evaluate(unbroken, subjects):
    assert (unbroken.n_runs, unbroken.n_reused) == (N_RUNS, 0)
    for subject in subjects:
        expected = jaxsel.evaluate(quick(), subject.X, subject.y, cv=8).to_frame()
        expected = expected.drop(columns="seconds")
        rows = unbroken.results[unbroken.results.subject == subject.name].reset_index(drop=True)
        pd.testing.assert_frame_equal(rows[expected.columns], expected)
        weights = unbroken.selected.weight[unbroken.selected.subject == subject.name]
        np.testing.assert_array_equal(weights, quick().fit(subject.X, subject.y).weights_)


def test_runs_in_a_batch_on_two_devices_do_not_affect_each_other(
    study, unbroken, tmp_path, monkeypatch
):
    monkeypatch.setattr(tasks, "sibling_devices", sibling_devices)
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
    addresses, advance, together = [], driver.loop.advance, tasks.run_together

    def recorded(search, *arguments):
        addresses.append(search.objective.workload.X)
        return advance(search, *arguments)

    def guarded(*arguments):
        with jax.transfer_guard("disallow"):
            return together(*arguments)

    monkeypatch.setattr(driver.loop, "advance", recorded)
    monkeypatch.setattr(tasks, "run_together", guarded)
    assert_same(sweep(study, tmp_path), unbroken)
    assert len(addresses) >= 3 * N_RUNS
    assert len(set(map(id, addresses))) == N_RUNS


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
        ({"optimizers": {"name": "lade", "label": "mine"}}, 0),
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


def test_the_command_runs_a_grid(cli, study, tmp_path):
    path = as_file(
        tmp_path / "study.toml", study | {"subjects": "A", "optimizers": ["lade", "none"]}
    )
    with path.open("a") as file:
        file.write("\n[grid]\nclassifier.C = [0.01, 1]\n")
    status, output, _ = cli("sweep", path, "-o", tmp_path / "out", "--dry-run")
    assert (status, (tmp_path / "out").exists()) == (0, False)
    for line in (
        "Runs: 36, of which 36",
        "at most 3,618",
        "search: 1\n",
        "MB per",
        "Time: about 0:",
    ):
        assert line in output
    status, output, errors = cli("sweep", path, "-o", tmp_path / "out")
    assert (status, "100%" in errors) == (0, True)
    results = pd.read_csv(tmp_path / "out" / "results.csv")
    means = results.groupby(["optimizer", "classifier.C"]).search_score.mean()
    assert means.nunique() == 4
    assert all(f"{mean:.1%}" in output for mean in means)
    record = json.loads((tmp_path / "out" / "settings.json").read_text())
    assert (record["device"], record["versions"]["jax"]) == (results.device[0], jax.__version__)
    models = [jaxsel.load_model(path) for path in (tmp_path / "out" / "models").iterdir()]
    assert sorted(len(each.kept_names) == 32 for each in models) == [False, False, True, True]
    assert "several models" in cli("predict", tmp_path / "out", study["data"])[2]


def test_a_search_goes_on_from_its_checkpoint(study, unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_FIRST_CHUNK", 3)
    save, n_batches, advance = ledger.Ledger.save_checkpoint, [], driver.loop.advance

    def then_interrupted(self, begun):
        save(self, begun)
        monkeypatch.setattr(ledger.Ledger, "save_checkpoint", save)
        raise KeyboardInterrupt

    def counted(*arguments):
        runs, history, n_rows = advance(*arguments)
        n_batches.append(int(n_rows[0]))
        return runs, history, n_rows

    monkeypatch.setattr(driver.loop, "advance", counted)
    monkeypatch.setattr(ledger.Ledger, "save_checkpoint", then_interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(study, tmp_path, checkpoint_seconds=0)
    assert list((tmp_path / "checkpoints").iterdir())
    assert_same(sweep(study, tmp_path), unbroken)
    assert sum(n_batches) == 10 * N_RUNS
    assert not list((tmp_path / "checkpoints").iterdir())


def test_an_unfinished_sweep_has_a_report(cli, study, unbroken, tmp_path, monkeypatch):
    save = ledger.Ledger.save_records

    def then_interrupted(self, *arguments):
        if len(self.records) == 11:
            raise KeyboardInterrupt
        save(self, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ledger.Ledger, "save_records", then_interrupted)
        sweep(study, tmp_path)
    assert "7 runs are missing" in cli("report", tmp_path)[1]
    assert "This sweep is unfinished" in (tmp_path / "report.html").read_text()
    rows = jaxsel.report.load(tmp_path).runs.merge(unbroken.results, on=["subject", "fold"])
    assert len(rows) >= 10
    np.testing.assert_array_equal(rows.search_score_x, rows.search_score_y)
    sweep(study, tmp_path)
    assert "unfinished" not in (tmp_path / "report.html").read_text()
    assert not list(tmp_path.glob("unfinished*"))


def test_the_summaries_are_those_of_the_searches(unbroken, subjects):
    tables, a = jaxsel.report.load(unbroken.folder).tables, subjects[0]
    expected = jaxsel.evaluate(quick(), a.X, a.y, cv=8)
    own = {name: table[table.subject == "A"] for name, table in tables.items()}
    assert own["confusion"].trials.tolist() == expected.confusion.sum((0, 1)).ravel().tolist()
    assert own["stability"].stability[0] == pytest.approx(
        jaxsel.stats.stability(expected.supports).value
    )
    assert own["history"].evaluations.tolist() == list(range(20, 201, 20))
    assert own["history"].best_cost.iloc[-1] == pytest.approx(
        1 - expected.search_score.mean(), 1e-2
    )
    assert own["adaptation"].probability.sum() == pytest.approx(1, 1e-4)


def test_permutations_find_signal_and_not_noise(cli, subjects, tmp_path, real_reports):
    a = subjects[0]
    noise = dataclasses.replace(a, name="noise", X=np.random.default_rng(0).normal(size=a.X.shape))
    options = "--population", 20, "--max-evaluations", 40, "--folds", 8, "--permutations", 9
    store = stored(tmp_path / "f.h5", a, noise)
    output = cli("select", store, "-o", tmp_path, *options)[1]
    table = pd.read_csv(tmp_path / "permutations.csv").pivot_table("held_out", "shuffle", "subject")
    real = pd.read_csv(tmp_path / "results.csv").groupby("subject").held_out.mean()
    np.testing.assert_allclose(table.loc[0], real)
    assert (table.A[1:] < table.A[0]).all()
    assert (table.noise[1:] >= table.noise[0]).any()
    assert 0.4 < table[1:].mean().mean() < 0.6
    assert (
        f"A: 9 shuffles of the labels scored {table.A[1:].mean():.1%} on average; p = 0.1" in output
    )
    assert "Against 9 shuffles" in (tmp_path / "report.html").read_text()


def test_variants_change_settings_and_optimizers(study, unbroken, tmp_path):
    variants = [{"label": "plain"}, {"label": "few", "optimizers": ["k-best"], "max_features": 3}]
    rows = sweep(study | {"variants": variants}, tmp_path).results.set_index("settings")
    np.testing.assert_array_equal(rows.search_score["plain"], unbroken.results.search_score)
    assert set(zip(rows.optimizer["few"], rows.n_selected["few"], strict=True)) == {("k-best", 3)}


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_killed_sweep_ends_with_the_same_rows(study, cache, tmp_path):
    study, out = study | {"seeds": 4}, tmp_path / "out"
    command = "-m", "jaxsel", "sweep", as_file(tmp_path / "s.toml", study), "-o", out
    one_core = {"JAX_NUM_CPU_DEVICES": "1"}
    with subprocess.Popen(
        [sys.executable, *command, "--checkpoint-seconds", "0"], env=os.environ | cache | one_core
    ) as process:
        wait_for(lambda: len(list(out.glob("runs/*.gz"))) > 2 or process.poll() is not None)
        process.kill()
    resumed = sweep(study, out)
    assert 2 < resumed.n_reused < resumed.n_runs
    assert_same(resumed, sweep(study, tmp_path / "unbroken"))


def test_dask_gives_the_same_rows_though_a_worker_is_killed(study, cache, unbroken, tmp_path):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            env=cache,
        ) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        victim = min(client.run(os.getpid).values())
        running = thread.submit(
            sweep, study, tmp_path, dask=cluster.scheduler_address, checkpoint_seconds=0
        )
        wait_for(lambda: running.done() or any(tmp_path.glob("checkpoints/*.npz")))
        assert not running.done(), running.result()
        os.kill(victim, signal.SIGKILL)
        assert_same(running.result(), unbroken)
        assert (
            sweep(study | {"subjects": "A", "seeds": [0, 1]}, tmp_path, dask=client).n_reused == 9
        )
        assert victim not in client.run(os.getpid).values()


def test_a_full_disk_ends_in_one_line_and_loses_nothing(
    cli, study, unbroken, tmp_path, monkeypatch
):
    calls = iter(range(99))

    def fsync(descriptor):
        if next(calls) > 5:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, _, errors = cli(
            "sweep", as_file(tmp_path / "s.toml", study), "-o", tmp_path / "out"
        )
    assert (status, errors.count("\n")) == (1, 1)
    assert ".json.gz: No space left" in errors
    assert not list(tmp_path.rglob("*.partial"))
    resumed = sweep(study, tmp_path / "out")
    assert resumed.n_reused == 4
    assert_same(resumed, unbroken)


def test_damaged_files_are_reported_and_computed_again(study, unbroken, tmp_path):
    sweep(study, tmp_path)
    cut, flipped, emptied = sorted((tmp_path / "runs").iterdir())[:3]
    cut.write_bytes(cut.read_bytes()[:-9])
    flipped.write_bytes(flipped.read_bytes()[:99] + b"\xff\x00" + flipped.read_bytes()[101:])
    emptied.write_bytes(b"")
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "checkpoints" / "a.npz").write_bytes(b"PK\x03\x04")
    (tmp_path / "settings.json").write_text("{")
    again = sweep(study, tmp_path)
    assert again.n_reused == N_RUNS - 3
    assert sum("is damaged" in note for note in again.notes) == 4
    assert_same(again, unbroken)
    assert not sweep(study, tmp_path).notes
    cut.write_bytes(gzip.compress(b'{"format": "jaxsel runs", "format_version": 2}'))
    with pytest.raises(ValueError, match="version 2 needs a newer"):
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


def test_running_out_of_memory_halves_the_batch(study, unbroken, tmp_path, monkeypatch):
    widths, together, room = [], tasks.run_together, [1]

    def cramped(works, lanes, *others):
        widths.append(lanes.width)
        if lanes.width > room[0]:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes")
        return together(works, lanes, *others)

    monkeypatch.setattr(tasks, "run_together", cramped)
    found = sweep(study, tmp_path / "a", batch=4)
    assert list(dict.fromkeys(widths)) == [4, 2, 1]
    assert "Out of memory with 2 runs at once; went on with 1" in found.notes
    assert_same(found, unbroken)
    room[0] = 0
    assert sweep(study, tmp_path / "b").failures.cause.str.contains("out of memory").sum() == N_RUNS


def test_a_gpu_is_filled(study, tmp_path, monkeypatch):
    sizes = []

    def recorded(*arguments):
        sizes.append(tasks.size_batches(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(tasks, "is_on_cpu", bool)
    monkeypatch.setattr(execution, "size_batches", recorded)
    for n_bytes in (1e12, 2e7):
        monkeypatch.setattr(tasks, "device_bytes", lambda n_bytes=n_bytes: n_bytes)
        with pytest.raises(KeyboardInterrupt):
            sweep(study, tmp_path)
    assert sizes[0].n_runs == N_RUNS
    assert 2e7 / 8 < sizes[1].n_runs * sizes[1].bytes_per_run <= 2e7 / 4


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
    assert "Subject wild lacks 1 of its runs of lade with linear-svm: the model's output" in output
    failures = pd.read_csv(tmp_path / "failures.csv", keep_default_na=False).set_index("subject")
    assert "fewer than the 5 folds" in failures.cause["'=few"]
    assert "is NaN in trial 0" in failures.cause["nan"]
    assert len(pd.read_csv(tmp_path / "results.csv")) == 8 + 8 + 7
    assert_same(sweep(study, tmp_path), unbroken)
    assert not (tmp_path / "failures.csv").exists()


def test_subjects_are_left_out_in_turn(study, subjects, tmp_path):
    a = subjects[0]
    parts = [
        dataclasses.replace(
            a, name=name, **{key: getattr(a, key)[rows] for key in ("X", "labels", "runs")}
        )
        for name, rows in zip(
            "stuvwxyz", np.argsort(a.labels, kind="stable").reshape(6, 8).T, strict=True
        )
    ]
    parts[1] = parts[1].in_order(a.feature_names[::-1])
    changes = {"data": stored(tmp_path / "f.h5", *parts), "protocol": "leave-one-subject-out"}
    found = sweep(study | changes | {"folds": None}, tmp_path / "out")
    rows, names = (
        np.argsort(a.labels, kind="stable").reshape(6, 8).T.ravel(),
        np.repeat(list("stuvwxyz"), 6),
    )
    splits = [(names != name, names == name) for name in "stuvwxyz"]
    expected = jaxsel.evaluate(quick(), a.X[rows], a.y[rows], cv=splits, groups=names)
    assert "".join(found.results.subject) == "stuvwxyz"
    np.testing.assert_array_equal(found.results.search_score, expected.search_score[0])
    np.testing.assert_array_equal(found.results.held_out, expected.held_out[0])
    assert set(found.selected.subject) == {"all subjects"}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"protocol": "runs"}, [["1"], ["10"], ["2"]]),
        ({"protocol": "sessions", "sessions": {"x": [1, "02"], "y": 10}}, [["1", "2"], ["10"]]),
        ({"protocol": "official"}, [["2"]]),
        ({}, [["2"]]),
    ],
)
def test_protocols_hold_out_whole_parts(subjects, tmp_path, monkeypatch, changes, expected):
    a, tested = subjects[0], []

    def recorded(self, plan, *_):
        tested.extend(sorted(set(a.runs[run.test])) for run in plan.runs if run.fold is not None)
        raise KeyboardInterrupt

    monkeypatch.setattr(execution.Execution, "__init__", recorded)
    data = stored(tmp_path / "f.h5", dataclasses.replace(a, is_test=a.runs == "2"))
    with pytest.raises(KeyboardInterrupt):
        sweep({"data": data} | changes, tmp_path / "out")
    assert sorted(tested) == expected


def test_sessions_come_from_the_names_of_files(cli, recordings, tmp_path):
    for name, source in zip(("A_ses1_1", "A_ses2_1", "A_ses2_2"), recordings, strict=False):
        (tmp_path / f"{name}.fif").write_bytes(source.read_bytes())
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(SIMULATED_RECIPE.replace("])_(", r"])_(?P<session>ses\d)_("))
    cli("prepare", *tmp_path.glob("*.fif"), "--recipe", recipe, "-o", tmp_path / "f.h5")
    subject = jaxsel.load(tmp_path / "f.h5")["A"]
    assert subject.sessions[::16].tolist() == ["ses1", "ses2", "ses2"]
    assert subject.runs[::16].tolist() == ["ses1/1", "ses2/1", "ses2/2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("optimiser = 'de'", "unknown key 'optimiser'; did you mean 'optimizers'"),
        ("optimizers = ['de', 'lad']", "optimizers[1]: unknown optimizer 'lad'"),
        ("optimizers = []", "optimizers: "),
        ("optimizers = ['de', 'de']", "the same twice"),
        ("optimizers = [{name = 'de', crosover = 1}]", "optimizers[0]: unknown DE setting"),
        ("optimizers = [{name = 'de', crossover = 7}]", "crossover must be a number from 0 to 1"),
        ("classifiers = [{C = 1}]", "classifiers[0]: give a name"),
        ("seeds = [1, 1]", "seeds: "),
        ("seeds = 'ten'", "seeds: "),
        ("max_evaluations = 10", "max_evaluations=10 is below one generation"),
        ("max_evaluations = -1", "max_evaluations: "),
        ("criterion = 'auc'", "unknown criterion 'auc'"),
        ("inner_cv = 1", "inner_cv: "),
        ("subjects = ['C']", "subjects: unknown subject 'C'"),
        ("protocol = 'loso'", "protocol: "),
        ("protocol = 'official'", "there is no official test set"),
        ("protocol = 'sessions'", "the store names no sessions"),
        ("protocol = 'official'\nfolds = 3", "folds has no meaning"),
        ("sessions.a = [1]", "sessions needs protocol"),
        ("protocol = 'sessions'\nsessions = {a = [1], b = [1, 2]}", "run 1 is in two"),
        ("grid.seeds = [1]", "grid: unknown key 'seeds'"),
        ("grid.population = [20, 0]", "grid: population: "),
        ("grid.classifier.k = [1]", "classifiers[0]: unknown LinearSVM setting 'k'"),
        ("[[variants]]\npopulation = 9", "variants[0]: give it a label"),
        ("[[variants]]\nlabel = 'a'\nseeds = 9", "variants[0]: unknown key 'seeds'"),
        ("permutations = -1", "permutations: "),
        ("version = 2", "study version 2 needs a newer"),
        ("seeds = = 2", "not valid TOML"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(refused, study, tmp_path, text, message):
    (tmp_path / "s.toml").write_text(f"data = '{study['data']}'\n{text}")
    errors = refused("sweep", tmp_path / "s.toml", "-o", tmp_path / "out")
    assert message in errors
    assert "s.toml: " in errors


def test_other_folders_and_missing_data_are_refused(cli, refused, study, tmp_path):
    path = as_file(tmp_path / "s.toml", study)
    for name in ("a/results.csv", "b/runs/mine.txt", "c/settings.json", "f/report.html"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("mine")
        assert "not overwritten" in refused("sweep", path, "-o", tmp_path / name[0])
    options = "--population", 20, "--max-evaluations", 20, "--folds", 8, "--subject", "A"
    cli("select", study["data"], "-o", tmp_path / "d", *options)
    assert "results of `jaxsel select`" in refused("sweep", path, "-o", tmp_path / "d")
    as_file(path, {"data": "gone.h5"})
    assert f"data: there is no file {tmp_path / 'gone.h5'}" in refused(
        "sweep", path, "-o", tmp_path / "e"
    )


def test_the_colab_notebook_runs(recordings, tmp_path, monkeypatch, capsys):
    mounted = []
    colab = types.SimpleNamespace(drive=types.SimpleNamespace(mount=mounted.append))
    monkeypatch.setitem(sys.modules, "google.colab", colab)
    monkeypatch.setenv("MPLBACKEND", "agg")
    (tmp_path / "r.toml").write_text(SIMULATED_RECIPE)
    small = {"FOLDER": tmp_path, "DEVICE": "cpu", "STUDY": SETTINGS, "SEEDS": 1}
    small["RECORDINGS"] = [*recordings, "--recipe", tmp_path / "r.toml"]
    names = {}
    for cell in json.loads((ROOT / "docs" / "colab.ipynb").read_text())["cells"]:
        tags = cell["metadata"].get("tags", [])
        if cell["cell_type"] == "code" and "setup" not in tags:
            exec("".join(cell["source"]), names)
            names |= small if "parameters" in tags else {}
    assert mounted == ["/content/drive"]
    assert "18 of 34 runs were there; 0 failures" in capsys.readouterr().out
    assert names["sweep"].results.held_out.mean() > 0.7
    assert "What to keep" in names["sweep"]._repr_html_()
