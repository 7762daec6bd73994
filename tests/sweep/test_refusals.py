"""Studies and folders that a sweep refuses."""

import itertools

import pytest

import jaxsel
from jaxsel.search.seeds import checked_seeds, seeds_from
from jaxsel.sweep import schedule
from tests.sweep.helpers import as_file, sweep

RANGE = list(range(1, 71))
HUGE_GRID = "\n".join(
    f"grid.{key} = {RANGE}" for key in ("population", "patience", "min_features", "max_features")
)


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
        ("preset = 'paper'", "unknown preset 'paper'"),
        ("inner_cv = 1", "inner_cv: "),
        ("subjects = ['C']", "subjects: unknown subject 'C'"),
        ("protocol = 'loso'", "protocol: "),
        ("protocol = 'official'", "there is no official test set"),
        ("protocol = 'sessions'", "the store names no sessions"),
        ("protocol = 'official'\nfolds = 3", '`folds` cannot be used with `protocol = "official"`'),
        ("subjects = []", "subjects: name at least one"),
        ("ignore = 'copy'", "ignore: unknown check 'copy'; did you mean 'copies'"),
        ("sessions.a = [1]", "sessions needs protocol"),
        ("protocol = 'sessions'\nsessions = {a = [1], b = [1, 2]}", "run 1 is in two"),
        ("grid.seeds = [1]", "grid: unknown key 'seeds'"),
        ("grid.population = [20, 0]", "grid: population: "),
        ("grid.classifier.k = [1]", "classifiers[0]: unknown LinearSVM setting 'k'"),
        ("[[variants]]\npopulation = 9", "variants[0]: give it a label"),
        ("[[variants]]\nlabel = 'a'\nseeds = 9", "variants[0]: unknown key 'seeds'"),
        ("permutations = -1", "permutations: "),
        ("seeds = 20260101", "limit is 100,000; for that one seed, write [20260101]"),
        pytest.param(
            HUGE_GRID, "max_features are 24,010,000 setups, but the limit is 10,000", id="grid"
        ),
        (f"seeds = 20000\ngrid.patience = {RANGE}", "70 setups x 20,000 seeds are 1,400,000 runs"),
        (
            "seeds = 50000\npermutations = 50000\nfolds = 8",
            "2 subjects x 100,000 seeds and permutations x 8 folds are 1,600,000 runs",
        ),
        ("population = 100000000", "population is 100,000,000, but the limit is 1,000,000"),
        ("folds = 1000000000", "fewer than the 1000000000 folds"),
        (
            "classifiers = {name = 'sklearn.SVC', c = 1}",
            "unknown SVC setting 'c'; did you mean 'C'",
        ),
        ("version = 2", "study version 2 needs a newer"),
        ("seeds = = 2", "not valid TOML"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(refused, study, tmp_path, text, message):
    (tmp_path / "s.toml").write_text(f"data = '{study['data']}'\n{text}")
    errors = refused("sweep", tmp_path / "s.toml", "-o", tmp_path / "out")
    assert message in errors
    assert "s.toml: " in errors


@pytest.mark.parametrize("seeds", [20260101, range(10**12), itertools.count()])
def test_too_many_seeds_are_refused_without_listing_them(seeds):
    with pytest.raises(jaxsel.InputError, match="too many, as the limit is 100,000"):
        checked_seeds(seeds)


def test_seeds_in_a_row_stay_within_32_bits():
    assert seeds_from(7, 3, "") == [7, 8, 9]
    with pytest.raises(jaxsel.InputError, match="below 2"):
        seeds_from(2**32 - 1, 2, "")


def test_select_takes_a_date_for_no_count_of_seeds(refused, study, tmp_path):
    errors = refused("select", study["data"], "-o", tmp_path / "out", "--seeds", 20260101)
    assert "for that one seed, give --seed 20260101" in errors


def test_too_many_permutations_are_refused(study, tmp_path):
    with pytest.raises(jaxsel.InputError, match="the limit is 1,000,000"):
        sweep(study, tmp_path, permutations=10**9)


def test_too_wide_a_batch_is_refused(study, tmp_path):
    with pytest.raises(jaxsel.InputError, match="batch is 1,000,000, but the limit is 10,000"):
        sweep(study, tmp_path, batch=10**6)


def test_runs_whose_folds_would_fill_the_memory_are_refused(study, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "host_bytes", lambda: 1e8)
    with pytest.raises(jaxsel.InputError, match="the folds of all runs would take about"):
        sweep(study | {"seeds": 50_000}, tmp_path)


@pytest.mark.slow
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
