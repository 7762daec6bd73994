"""A store, a study, results, saved runs and a checkpoint of version 1, from simulated trials.

They are never written anew.
"""

import shutil
from itertools import combinations

import jax
import pandas as pd
import pytest

import jaxsel
from jaxsel.optimizers import ABC, GWO, HHO, Random, Swap
from jaxsel.report.page import page
from jaxsel.search import driver
from tests.helpers import ROOT

STORED = ROOT / "tests" / "stored" / "sweep_v1"


@pytest.fixture
def expected():
    return pd.read_csv(STORED / "finished" / "results.csv")


def test_a_version_1_store_opens():
    subject = jaxsel.load(STORED / "features.h5")["simulated"]
    assert subject.X.shape == (24, 4)
    assert list(subject.feature_names) == ["C3_mu", "C3_beta", "C4_mu", "C4_beta"]
    assert subject.y[:2].tolist() == ["left", "right"]


def test_version_1_results_have_a_report(expected):
    assert f"{expected.held_out.mean():.1%} on new" in page(jaxsel.report.load(STORED / "finished"))


def test_a_stopped_version_1_sweep_is_computed_again_and_keeps_its_files(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "stopped", tmp_path / "out")
    files = {path: path.read_bytes() for path in folder.glob("*/*")}
    run, resumed = driver._run, []
    assert len(jaxsel.report.load(folder).runs) == 4

    def noting_pasts(*arguments):
        resumed.extend(arguments[4])
        return run(*arguments)

    monkeypatch.setattr(driver, "_run", noting_pasts)
    done, again = (jaxsel.run_sweep(STORED / "study.toml", folder, progress=False) for _ in "ab")
    assert (resumed, done.n_reused, again.n_reused) == ([], 0, done.n_runs)
    said = [sum("computed again" in note for note in each.notes) for each in (done, again)]
    assert said == [1, 0]
    assert len(files) == 3
    assert {path: path.read_bytes() for path in files} == files


@pytest.mark.parametrize(("criterion", "is_drawn"), [("accuracy", True), ("log-loss", False)])
def test_only_a_front_of_accuracies_is_drawn_among_them(criterion, is_drawn):
    results = jaxsel.report.load(STORED / "finished")
    results.tables["front"]["criterion"] = criterion
    labels = [line.get_label() for line in jaxsel.report.figures.sizes(results).axes[0].lines]
    assert any("search score" in label for label in labels) == is_drawn


def test_two_kinds_of_model_with_equal_shapes_cannot_share_a_program():
    """`jit` looks a program up by its arguments' structure. Where two structures are equal, it
    runs the first one's program for the second in about one process in fifty."""
    hinge, lda = (
        jaxsel.load_model(STORED.with_name("model_v1") / f"{name}.npz").predictor.model
        for name in ("hinge", "lda")
    )
    assert jax.tree.leaves(hinge)[0].shape == jax.tree.leaves(lda)[0].shape
    assert jax.tree.structure(hinge) != jax.tree.structure(lda)
    assert jax.tree.structure(lda) == jax.tree.structure(jax.tree.map(abs, lda))


def test_no_two_optimizers_can_share_a_program():
    kinds = {type(one): jax.tree.structure(one) for one in (GWO(), HHO(), ABC(), Random(), Swap())}
    assert [pair for pair in combinations(kinds, 2) if kinds[pair[0]] == kinds[pair[1]]] == []
