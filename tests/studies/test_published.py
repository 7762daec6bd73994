"""The five studies in `benchmarks/studies`, in their quick form."""

import pandas as pd
import pytest

import jaxsel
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
