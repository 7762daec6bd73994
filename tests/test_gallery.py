"""Each script of the gallery runs, and shows what its page says."""

import re
import runpy
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.helpers import ROOT

SCRIPTS = sorted(path.stem for path in (ROOT / "examples").glob("*.py"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script in an empty folder, check its picture, and return its variables."""

    def run_script(name):
        monkeypatch.chdir(tmp_path)
        variables = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        assert capsys.readouterr().out
        assert [path.name for path in tmp_path.glob("*.png")] == [f"{name}.png"]
        assert all(axes.has_data() for axes in variables["figure"].axes)
        return SimpleNamespace(**variables)

    plt.switch_backend("agg")
    yield run_script
    plt.close("all")


def test_each_script_has_its_section_its_picture_and_its_test():
    page = (ROOT / "docs" / "gallery.md").read_text()
    linked = re.findall(r"\n\n\[The script\]\(\.\./examples/(\w+)\.py\)\n(?:\n|\Z)", page)
    assert sorted(linked) == SCRIPTS
    assert re.findall(r"\]\(gallery/(\w+)\.png\)", page) == linked
    for name in SCRIPTS:
        assert (ROOT / "docs" / "gallery" / f"{name}.png").stat().st_size < 60_000
        assert any(test.startswith(f"test_{name}_") for test in globals()), name


@pytest.mark.slow
def test_small_cap_finds_the_planted_electrodes(run):
    shown = run("small_cap")
    assert sorted(shown.kept) == ["C3", "C4", "CP1", "CP2"]
    assert shown.cohort.results.subject.nunique() == 12
    assert shown.scores.held_out > shown.scores.baseline + 0.1
    assert shown.scores.held_out > shown.scores.cohort_all - 0.02


@pytest.mark.slow
def test_new_session_is_rescued_by_alignment(run):
    accuracy = run("new_session").accuracy
    assert accuracy[None] < 0.7
    assert accuracy["session"] > 0.8


@pytest.mark.slow
def test_ssvep_favours_the_lights(run):
    shown = run("ssvep")
    assert shown.favoured == [13, 17, 21]
    assert shown.accuracy > 0.8


@pytest.mark.slow
def test_patients_are_told_apart_by_the_planted_features(run):
    shown = run("patients")
    assert sorted(shown.people.person) == list(range(40))
    assert shown.n_right >= 30
    assert sorted(shown.shares.nlargest(2).index) == ["Cz_theta", "Fz_theta"]


@pytest.mark.slow
def test_pipeline_keeps_the_planted_features_and_gains_by_it(run):
    shown = run("pipeline")
    assert [{"Fz_theta", "Pz_alpha"} <= set(names) for names in shown.kept] == [True] * 5
    assert shown.selected["test_score"].mean() > shown.everything["test_score"].mean() + 0.05


@pytest.mark.slow
def test_optimizers_beat_random_search_on_held_out_trials(run):
    shown = run("optimizers")
    assert shown.sweep.failures.empty
    assert set(shown.sweep.results.n_evaluations) == {1000}
    costs = shown.history.groupby("optimizer").best_cost.min()
    assert costs.drop("random").max() < 0.9 * costs["random"]
    held_out = shown.scores.held_out
    assert held_out.drop("random").mean() > held_out["random"] + 1


@pytest.mark.slow
def test_live_follows_the_eyes_through_lsl(run):
    shown = run("live")
    ends = (np.array(shown.times) * shown.stream.rate).round().astype(int)
    n_samples = round(shown.stream.seconds * shown.stream.rate)
    closed = np.array([np.mean(shown.truth[end - n_samples : end]) for end in ends])
    assert np.array(shown.chances)[closed == 0].max() < 0.5
    assert np.array(shown.chances)[closed == 1].min() > 0.5
