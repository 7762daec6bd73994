"""What a sweep computes and writes."""

import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsel
from tests.helpers import quick
from tests.sweep.helpers import N_RUNS, as_file, stored, sweep


def test_rows_are_those_of_evaluate(unbroken, subjects):
    assert (unbroken.n_runs, unbroken.n_reused) == (N_RUNS, 0)
    for subject in subjects:
        expected = jaxsel.evaluate(quick(), subject.to_frame(), subject.y, cv=8).to_frame()
        expected = expected.drop(columns="seconds")
        rows = unbroken.results[unbroken.results.subject == subject.name].reset_index(drop=True)
        pd.testing.assert_frame_equal(rows[expected.columns], expected)
        weights = unbroken.selected.weight[unbroken.selected.subject == subject.name]
        np.testing.assert_array_equal(weights, quick().fit(subject.to_frame(), subject.y).weights_)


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
        "Programs to compile: 8\n",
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
    assert set(pd.read_csv(tmp_path / "out" / "front.csv").criterion) == {"accuracy"}
    record = json.loads((tmp_path / "out" / "settings.json").read_text())
    assert (record["device"], record["versions"]["jax"]) == (results.device[0], jax.__version__)
    models = [jaxsel.load_model(path) for path in (tmp_path / "out" / "models").iterdir()]
    assert sorted(len(each.kept_names) == 32 for each in models) == [False, False, True, True]
    assert "several models" in cli("predict", tmp_path / "out", study["data"])[2]


def test_the_summaries_are_those_of_the_searches(unbroken, subjects):
    tables, a = jaxsel.report.load(unbroken.folder).tables, subjects[0]
    expected = jaxsel.evaluate(quick(), a.to_frame(), a.y, cv=8)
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


@pytest.mark.slow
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
