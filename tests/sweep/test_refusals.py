"""Studies and folders that a sweep refuses."""

import pytest

from tests.sweep.helpers import as_file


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
