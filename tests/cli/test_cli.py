import dataclasses
import itertools
import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.data.store import write_store
from jaxsel.optimizers import BY_NAME
from tests.helpers import quick

QUICK = ("--preset", "published", "--population", 20, "--max-evaluations", 200)


def python(code, **environment):
    process = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert process.returncode == 0, process.stderr
    return process.stdout


@pytest.mark.parametrize("arguments", [["--help"], ["select", "--help"], []])
def test_help_imports_neither_jax_nor_numpy_nor_pandas(arguments):
    output = python(
        "import atexit, sys; from jaxsel.cli import main\n"
        "atexit.register(lambda: print({'jax', 'numpy', 'pandas'} & set(sys.modules)))\n"
        f"main({arguments})"
    )
    assert "Usage" in output
    assert output.endswith("set()\n")


@pytest.mark.slow
def test_importing_the_library_changes_no_setting():
    python(
        "import os, jax; before = dict(jax.config.values), dict(os.environ)\n"
        "from jaxsel import *\n"
        "assert before[0].items() <= jax.config.values.items()\n"
        "assert not any(key.startswith(('JAX', 'XLA')) for key in os.environ.keys() - before[1])"
    )


@pytest.mark.slow
def test_demo_finds_planted_features_and_caches_its_programs(tmp_path):
    code = f"from jaxsel.cli import main; main(['demo', '-o', {str(tmp_path / 'demo')!r}])"
    output = python(code, XDG_CACHE_HOME=str(tmp_path), XLA_FLAGS="")
    selected = pd.read_csv(tmp_path / "demo/selected.csv")
    is_planted = selected.channel.isin(["C3", "C4"]) & selected.band.isin(["mu", "beta"])
    n_found = selected.selected[is_planted].sum()
    assert n_found >= 3
    assert f"Found {n_found} of 4" in output
    assert "Simulated" in output
    assert "What to keep" in (tmp_path / "demo/report.html").read_text()
    assert pd.read_csv(tmp_path / "demo/results.csv").held_out.mean() > 0.8
    assert list((tmp_path / "jaxsel").glob("advance-*.trace"))
    assert list((tmp_path / "jaxsel").glob("jit_call-*"))


def test_select_gives_the_librarys_results(cli, simulated_store, tmp_path):
    status, output, errors = cli("select", simulated_store, "-o", tmp_path, *QUICK)
    assert status == 0
    assert "100%" in errors
    subject = jaxsel.load(simulated_store)["B"]
    expected = jaxsel.evaluate(quick(), subject.to_frame(), subject.y)
    final = quick().fit(subject.to_frame(), subject.y)

    results = pd.read_csv(tmp_path / "results.csv").set_index(
        ["subject", "optimizer", "classifier"]
    )
    rows = expected.to_frame().drop(columns="seconds")
    pd.testing.assert_frame_equal(results.loc["B"][rows.columns].reset_index(drop=True), rows)
    selected = pd.read_csv(tmp_path / "selected.csv").query("subject == 'B'")
    assert tuple(selected.feature) == subject.feature_names
    np.testing.assert_allclose(selected.weight, final.weights_)
    np.testing.assert_allclose(selected.frequency, expected.supports[0].mean(axis=0))
    scores = (expected.held_out, expected.baseline, expected.search_score)
    row = r"\s+".join(["B", *(f"{score.mean():.1%}" for score in scores)])
    assert re.search(rf"{row}\s+{final.support_.sum()} of 32", output)
    assert "optimistic" in output
    assert json.loads((tmp_path / "settings.json").read_text())["format_version"] == 1


@pytest.mark.slow
def test_select_by_run_on_physionet(cli, physionet_store, tmp_path):
    options = "--group-by-run", "--seeds", 2, "--subject", "S002", "--subject", "S003", "--C", 0.01
    assert cli("select", physionet_store, "-o", tmp_path, *QUICK, *options)[0] == 0
    results = pd.read_csv(tmp_path / "results.csv")
    assert results.groupby(["subject", "seed"]).size().tolist() == [3] * 4
    assert results.search_score.mean() > results.held_out.mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("optimizer", "by"), list(zip(BY_NAME, itertools.cycle(["channel", "feature"])))
)
def test_select_runs_every_optimizer_on_physionet(cli, physionet_store, tmp_path, optimizer, by):
    # With 15 folds, training parts pad to the shape of all 45 trials, and compile once.
    limit = 1 if optimizer == "exhaustive" else 4
    options = "--by", by, "--max-features", limit, "--subject", "S001", "--folds", 15, "--C", 0.01
    status, output, _ = cli(
        "select", physionet_store, "-o", tmp_path, "--optimizer", optimizer, *QUICK, *options
    )
    assert status == 0
    kept = pd.read_csv(tmp_path / "selected.csv").query("selected")
    assert 1 <= kept[by].nunique() <= limit
    assert len(kept) == kept[by].nunique() * (3 if by == "channel" else 1)
    assert all(name in output for name in kept[by])
    assert set(pd.read_csv(tmp_path / "results.csv").optimizer) == {optimizer}


@pytest.mark.slow
def test_select_by_band_with_a_kept_one_and_a_tuned_classifier(cli, simulated_store, tmp_path):
    options = "--by", "band", "--keep", "beta", "--tune", "C=0.01:1:log", "--inner-cv", "holdout"
    search = "--optimizer", "bpso", "--set", "rule=kennedy", "--criterion", "roc-auc"
    _, output, _ = cli("select", simulated_store, "-o", tmp_path, *QUICK, *options, *search)
    assert "Bands kept" in output
    front = pd.read_csv(tmp_path / "front.csv").query("subject == 'A'")
    assert front.kept.tolist() == ["beta", "mu; beta"]
    assert front.C.between(0.01, 1).all()
    assert "kennedy" in (tmp_path / "settings.json").read_text()


def test_bench(cli, refused, tmp_path):
    path = tmp_path / "bench.json"
    options = "--optimizer", "ga", "--population", 8, "--generations", 2
    _, output, _ = cli("bench", "-o", path, *options)
    record = json.loads(path.read_text())
    (row,) = record["results"]
    assert (row["optimizer"], row["population"]) == ("ga", 8)
    assert f"{row['evaluations_per_second']:,.0f}" in output
    assert record["device"] in output
    assert cli("bench", "-o", path, "--optimizer", "gradient", "--generations", 2)[0] == 0
    (row,) = json.loads(path.read_text())["results"]
    assert (row["optimizer"], row["evaluations_per_second"] > 0) == ("gradient", True)
    assert "did you mean 'ga'" in refused("bench", "-o", path, "--optimizer", "GA")
    path.write_text("mine")
    assert "not overwritten" in refused("bench", "-o", path)


def test_names_stay_text_and_earlier_results_are_replaced(cli, simulated_store, tmp_path):
    subject = jaxsel.load(simulated_store)["A"]
    names = tuple(f"[/{i}]" for i in range(32))
    renamed = dataclasses.replace(subject, name="=1+1", feature_names=names)
    write_store(tmp_path / "f.h5", [(renamed, "")], {})
    cli("select", simulated_store, "-o", tmp_path, *QUICK)
    _, output, _ = cli("select", tmp_path / "f.h5", "-o", tmp_path, *QUICK, "--max-iter", 1)
    assert "[/" in output
    assert "reached the iteration limit" in output
    assert set(pd.read_csv(tmp_path / "results.csv").subject) == {"'=1+1"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--optimizer", "lad"), "did you mean 'lade'"),
        (("--subject", "C"), "unknown subject 'C'"),
        (("--folds", 30), "features.h5: subject A: class 'left' has 24 trials, fewer than the 30"),
        (("--max-evaluations", 10), "below one generation"),
        (("--C", -1), "C must be a positive number"),
        (("--seed", "x"), "--seed"),
        (("--by", "chanel"), "did you mean 'channel'"),
        (("--keep", "C9"), "unknown feature, channel or band 'C9'"),
        (("--by", "band", "--min-features", 3), "there are only 2 groups"),
        (("--optimizer", "exhaustive"), "above its limit"),
        (("--set", "crosover=1"), "did you mean 'crossover'"),
        (("--tune", "C"), "NAME=VALUE"),
        (("--nope",), "--nope"),
    ],
)
def test_select_refuses_bad_options(refused, simulated_store, tmp_path, options, message):
    assert message in refused("select", simulated_store, "-o", tmp_path / "out", *options)


def test_select_refuses_bad_files(refused, simulated_store, tmp_path):
    assert "gone.h5: No such file" in refused("select", tmp_path / "gone.h5", "-o", tmp_path)
    (tmp_path / "results.csv").write_text("mine")
    assert "not overwritten" in refused("select", simulated_store, "-o", tmp_path)
    assert "need a folder" in refused("select", simulated_store, "-o", tmp_path / "results.csv")
