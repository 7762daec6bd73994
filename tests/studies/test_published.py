"""The five studies in `benchmarks/studies`, in their quick form."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jaxsel
from benchmarks.studies import claims
from benchmarks.studies.__main__ import main
from benchmarks.studies.with_labels import STUDIES, settings_of
from jaxsel.report import exports
from jaxsel.stats.runs import method_names
from jaxsel.sweep.study import read_study


@pytest.fixture(autouse=True)
def only_tables(monkeypatch):
    monkeypatch.setattr(exports, "saved", lambda figure, kind: b"")


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_runs_and_its_claims_name_its_methods(data, name, tmp_path):
    study = STUDIES[name]
    main([name, "--budget", "quick", "-o", str(tmp_path)])
    folder = tmp_path / name / study.data[0].name
    runs = pd.read_csv(folder / "results.csv")
    own = runs[runs.optimizer == runs.optimizer[0]]
    assert f"{own.held_out.mean():.1%}" in (folder / "claims.md").read_text()
    assert (folder / "paper" / "methods.tex").exists()
    for budget in ("reduced", "paper"):
        setups = read_study(settings_of(study, budget)).setups()
        methods = method_names(pd.DataFrame([setup.labels for setup in setups]))
        assert all(methods.str.fullmatch(each).any() for pair in study.claims for each in pair)
    if name == "bpso-mlp":
        recall = runs[["recall_left", "recall_right"]].to_numpy().mean()
        assert f"| {recall:.3f} |" in (tmp_path / name / "conclusion.md").read_text()
    if name == "ica-de":
        (subject,) = jaxsel.load(folder / "features.h5").values()
        assert (len(subject.X), subject.is_test.sum(), runs.n_test[0]) == (268, 80, 80)
        assert "ICA of the training 188 trials" in subject.notes[0]


@pytest.mark.slow
def test_the_study_without_labels_runs(data, tmp_path):
    main(["abc-asf", "--budget", "quick", "-o", str(tmp_path)])
    folder = tmp_path / "abc-asf" / "published"
    cost = pd.read_csv(folder / "results.csv").cost.mean()
    assert f"| 4 | {cost:.1f} |" in (folder / "claims.md").read_text()


def simulated_runs(means, n_subjects=8):
    """Each method scores its mean, give or take a point."""
    rng = np.random.default_rng(0)
    rows = [
        {"subject": subject, "method": name, "optimizer": name, "held_out": rng.normal(mean, 0.01)}
        for subject in range(n_subjects)
        for name, mean in means.items()
    ]
    same = dict.fromkeys(("seed", "fold", "split"), 0) | {"n_train": 40, "n_test": 10}
    return pd.DataFrame(rows).assign(search_score=0.9, settings="short", **same)


def test_a_claim_that_is_not_significant_is_not_shown():
    runs = simulated_runs({"a": 0.7, "b": 0.6, "c": 0.7, "d": 0.8})
    table = claims.leads(runs, [("a", other) for other in "bcd"]).splitlines()[2:]
    assert [row.split("|")[-2].strip() for row in table] == ["holds", "not shown", "reversed"]


def test_the_one_sample_test_is_of_held_out_scores():
    means = {f"ga, features C{n}": 0.6 for n in range(5)} | {"ga, joint": 0.7}
    text = claims.one_sample_tests({"": simulated_runs(means)})
    assert "`features C`, the claim holds for 8 of 8 subjects, and is reversed for 0" in text


def test_the_ranks_of_the_lade_papers_own_table_give_nine():
    names = ["lade, scaled", "pso, scaled", "ga, scaled", "kernel-pca, no search"]
    same = {"subject": 0, "method": names, "held_out": [4, 3, 2, 1], "seconds": [2, 3, 4, 1]}
    sizes = {"I": [2, 1, 4, 3], "II": [1, 2, 4, 3]}
    by_data = {name: pd.DataFrame(same | {"n_selected": own}) for name, own in sizes.items()}
    assert "statistic is 9.0, p = 0.029" in claims.ranks_of_three_measures(by_data)


def test_optimizers_are_ranked_with_their_lead_over_random():
    runs = simulated_runs({"random": 0.6, "de": 0.65, "ga": 0.7})
    scores = 100 * runs.pivot_table("held_out", "subject", "method")
    low, high = scipy.stats.ttest_rel(scores.ga, scores.random).confidence_interval()
    lead = f"{(scores.ga - scores.random).mean():+.1f} ({low:+.1f} to {high:+.1f})"
    assert f"1.0 (1.0 to 1.0) | {lead} |" in claims.ranking({"": runs}).splitlines()[2]
