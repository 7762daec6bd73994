"""Which trials a sweep holds out."""

import dataclasses

import numpy as np
import pytest

import jaxsel
from jaxsel.sweep import execution
from tests.helpers import SIMULATED_RECIPE, quick
from tests.sweep.helpers import stored, sweep


@pytest.mark.slow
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

    def recorded(self, schedule, *_):
        for run in schedule.runs:
            rows, labels = schedule.batch_of([run]).runs.test
            if run.entry.fold is not None:
                tested.append(sorted(set(a.runs[rows[labels >= 0]])))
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
