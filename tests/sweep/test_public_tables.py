"""A study of plain tables: the papers' protocol, and what is said before the first search."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsClassifier

import jaxsel
from benchmarks.studies import uci
from jaxsel.sweep import execution, run
from jaxsel.sweep.study import read_study
from jaxsel.sweep.study_terms import in_study_terms
from tests.helpers import ROOT, planted
from tests.sweep.helpers import as_file

X, Y = planted(n_trials=60, n_features=6)
X = (X * [1, 3, 10, 30, 0.3, 1] + 100).round(4)
PAPERS = {"scaling": "none", "error_weight": 0.99, "size_penalty": 0.01}


def saved(path, *columns):
    np.savetxt(path, np.column_stack(columns), "%.10g", ",")
    return path


@pytest.fixture
def schedules(monkeypatch):
    """Stop a sweep where its first search would begin, and keep its schedule."""
    found = []

    def stopped(self, schedule, *_):
        found.append(schedule)
        raise KeyboardInterrupt

    monkeypatch.setattr(execution.Execution, "__init__", stopped)
    return found


@pytest.mark.filterwarnings("error")
def test_the_papers_cost_is_scikit_learns_on_one_half_split():
    limits = {"population": 8, "max_evaluations": 40}
    selector = jaxsel.Selector("random", "knn", cv="half", **limits, **PAPERS).fit(X, Y)
    ((train, test),) = selector.splits_
    assert np.bincount(Y[test]).tolist() == [15, 15]
    assert len(selector.front_) > 2
    for row in selector.front_.itertuples():
        kept = X[:, row.features]
        score = KNeighborsClassifier().fit(kept[train], Y[train]).score(kept[test], Y[test])
        cost = 0.99 * (1 - score) + 0.01 * len(row.features) / 6
        assert (row.cost, row.score) == pytest.approx((cost, score), abs=1e-5)
    best = selector.front_.loc[selector.front_.cost.idxmin()]
    assert selector.search_score_ == pytest.approx(best.score, abs=1e-5)
    expected = KNeighborsClassifier().fit(X[:, best.features], Y).predict(X[:, best.features])
    assert selector.predict(X).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"error_weight": 0.99}, "so set that too"),
        ({"error_weight": 99, "size_penalty": 1}, "error_weight must be a number from 0.01 to 1"),
        (PAPERS | {"optimizer": "swap", "classifier": "ridge"}, "swap takes no error_weight"),
    ],
)
def test_a_weight_that_cannot_apply_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        jaxsel.Selector(**settings).fit(X, Y)


def test_each_seed_of_halves_holds_out_another_half(schedules, tmp_path):
    study = {"data": saved(tmp_path / "t.csv", X, Y), "protocol": "halves", "inner_cv": "half"}
    with pytest.raises(KeyboardInterrupt):
        jaxsel.run_sweep(study | {"seeds": 3, "final": False}, tmp_path / "out")
    (schedule,) = schedules
    runs = schedule.batch_of(schedule.runs).runs
    train, test = ([set(rows[y >= 0]) for rows, y in zip(*part, strict=True)] for part in runs[2:4])
    assert [(len(a), len(a | b)) for a, b in zip(train, test, strict=True)] == [(30, 60)] * 3
    assert len(set(map(frozenset, test))) == 3
    assert runs.folds.is_counted.sum(axis=2).tolist() == [[15]] * 3


def test_what_cannot_run_is_said_before_the_first_search(cli, schedules, tmp_path, monkeypatch):
    rare = np.r_[2, 3, 3, Y[3:]]
    data = [
        saved(tmp_path / "rare.csv", Y[::-1], X, rare),
        saved(tmp_path / "lone.csv", X, np.arange(60) < 1),
        saved(tmp_path / "negative.csv", X - 100, Y),
    ]
    study = {"data": data, "classifiers": ["knn", "sklearn.MultinomialNB"], "scaling": "none"}
    command = "sweep", as_file(tmp_path / "s.toml", study), "-o", tmp_path / "out"
    lines = cli(*command)[2].splitlines()
    assert len(schedules) == 1
    assert lines[0].startswith("lone cannot run: class '1' has 1 trial")
    assert lines[1].startswith("negative cannot run with (auto, sklearn.MultinomialNB): Negative")
    monkeypatch.setattr(run, "estimate", lambda *arguments: "\n".join(arguments[-1]))
    _, output, errors = cli(*command, "--dry-run")
    assert errors.splitlines() == lines[:2]
    assert "labels: column_8 (the last; if they are in column_1, set `input.label`" in output
    assert "rare: Class '3' has only 2 trials, so 2 of the 5 folds test it." in output
    assert "--" not in output


def test_all_unreadable_tables_are_named_in_a_studys_terms(refused, tmp_path):
    data = [
        saved(tmp_path / "a.csv", X),
        saved(tmp_path / "b.csv", np.where(X > 150, np.nan, X), Y),
    ]
    said = refused("sweep", as_file(tmp_path / "s.toml", {"data": data}), "-o", tmp_path / "out")
    assert re.search("a.csv: .* give `input.label`. .*b.csv: line .* `impute = true` fills", said)


def test_no_message_that_a_sweep_can_show_names_an_option_that_it_lacks():
    packages = "data/tables", "data/readers", "data/origins", "data/signals", "evaluation", "search"
    files = [
        file
        for package in (*packages, "selection", "classifiers", "optimizers", "sweep")
        for file in (ROOT / "jaxsel" / package).rglob("*.py")
        if file.name not in ("select.py", "excerpts.py")  # These serve other commands.
    ]
    texts = [
        node.value
        for file in files
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and "\n" not in node.value
    ]
    options = set(re.findall(r"(?<![\w-])--[a-zA-Z][\w-]*", in_study_terms(" ".join(texts))))
    options -= {"--ignore"}  # Its check is filled in, and both are then reworded.
    # Only `select` leads to a shared subset.
    assert options - {"--batch", "--device", "--dry-run", "--deterministic"} == {"--shared"}


def test_the_uci_study_covers_the_published_tables(data):
    study, published = uci.read_study(), pd.read_csv(data / "uci_published.csv")
    assert [file.stem for file in study["data"] if file.exists()] == published.table.tolist()
    assert len(read_study(study).setups()) == 5
    results = pd.DataFrame(
        {"search_score": [0.8, 1], "held_out": [0.6, 0.8], "n_selected": [4, 12]}
    )
    results = results.assign(subject="Zoo", optimizer="ga", baseline=0.5, n_features=16)
    text = uci.comparison(results, published, study)
    assert re.search(r"\| Zoo \| [\d.]+ \| 90.0 / 70.0 \| 50.0 \|", text)
    assert "| 0.1040 (50%) |" in text
