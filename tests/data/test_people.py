"""Who is who, where each person's class comes from, and who is left out."""

import re
import sys
import tomllib
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, fisher_exact

import jaxsel
from jaxsel.data.sources.files import Files, sort_files
from jaxsel.data.sources.naming import recognized
from tests.data.files import (
    NAMES,
    QUICK,
    RATE,
    cued,
    noise,
    prepared,
    raw_of,
    saved,
    selected,
    table,
)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("1_20240311.e 1_20240318.e 2_20240311.e", "1:20240311 1:20240318 2:20240311"),
        ("2024-03-11/S1.e 2024-03-18/S1.e", "S1:2024-03-11 S1:2024-03-18"),
        ("ann_11.03.2024_0930.e ann_12.03.2024_1000.e", "ann:11.03.2024 ann:12.03.2024"),
        ("ann_pre.e ann_post.e bo_pre.e", "ann:pre ann:post bo:pre"),
        ("pre/S1.e post/S1.e", "S1:pre S1:post"),
        ("eyes_open/S1.e eyes_closed/S1.e", "S1:eyes_open S1:eyes_closed"),
        ("data_20240311.e data_20240318.e", "data_20240311 data_20240318"),
        ("H_S1_TASK.e MDD_S1_TASK.e MDD_S1_EC.e", "H_S1 MDD_S1 MDD_S1"),
        ("S1_young.e S1_old.e", "young_S1 old_S1"),
        ("A_S1.e B_S1.e", "A_S1 B_S1"),
        ("rest_S1.e task_S1.e", "S1 S1"),
        ("1_1.e 1_2.e 2_1.e 2_2.e", "1 1 2 2"),
        ("H_1.e H_2.e MDD_1.e MDD_2.e", "H_1 H_2 MDD_1 MDD_2"),
        ("ADHD/v1.e ADHD/v2.e Control/v3.e", "v1 v2 v3"),
        ("Anna001/AnnaS001R01.dat Anna002/AnnaS002R01.dat", "Anna:001 Anna:002"),
        ("Anna_S001R01.dat Ben_S001R01.dat", "Anna:001 Ben:001"),
        ("MI_S001R04.edf MI_S002R04.edf", "S001 S002"),
    ],
)
def test_people_and_sessions_by_their_names(names, expected):
    found = recognized([Path("/study", name) for name in names.split()])
    assert " ".join(":".join(filter(None, (one.subject, one.session))) for one in found) == expected


def touched(folder, names):
    for name in names.split():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return folder


@pytest.mark.parametrize(
    ("names", "n_people", "n_otherwise"),
    [
        ("A_S1.edf A_S2.edf B_S1.edf B_S2.edf", 4, 2),
        ("a/S1.edf a/S2.edf b/S1.edf b/S2.edf", 4, 2),
        ("rest_S1.edf rest_S2.edf task_S1.edf task_S2.edf", 2, 4),
        ("x/ann.edf x/bo.edf y/cy.edf y/di.edf", 2, 4),
        ("1_1.edf 1_2.edf 2_1.edf 2_2.edf", 2, 4),
        ("ann_a.edf ann_b.edf bo_a.edf bo_b.edf", 4, 2),
    ],
)
def test_the_pattern_for_the_other_reading_works(tmp_path, names, n_people, n_otherwise):
    study, (note,) = sort_files([touched(tmp_path, names)], Files())
    pattern = re.search("files.pattern = '(.*)'", note)[1]
    assert (len(study), len(sort_files([tmp_path], Files(pattern=pattern))[0])) == (
        n_people,
        n_otherwise,
    )


def test_a_pattern_is_tried_below_the_given_folder_first(tmp_path):
    folder = touched(tmp_path / "ill", "ILL/a.edf well/b.edf")
    files = Files(pattern=r"(?P<label>ILL|well)/(?P<subject>\w+)")
    found = [(one.name, one.sources[0].label) for one in sort_files([folder], files)[0]]
    assert found == [("a", "ILL"), ("b", "well")]
    assert sort_files([folder / "well"], files)[0][0].name == "b"


def test_prepare_prints_whom_it_understood(cli, tmp_path):
    for seed, name in enumerate(("7_20240311", "7_20240318", "8_20240311")):
        saved(cued(10, seed=seed), tmp_path / f"{name}_raw.fif")
    lines = [" ".join(line.split()) for line in prepared(cli, tmp_path, tmp_path)[1].splitlines()]
    assert lines[-5:-2] == [
        "People (2) Sessions each Trials of each class",
        "7 2 a: 10, b: 10",
        "8 1 a: 5, b: 5",
    ]


def resting(seed, is_ill=False):
    """Each person has levels of their own. The ill have more power at C3."""
    levels = np.exp(0.02 * noise(4, 1, seed=100 + seed) + 0.9 * is_ill * np.c_[[0, 1, 0, 0]])
    return raw_of(1e-5 * levels * noise(4, 12 * RATE, seed=seed))


def write_people(folder, way):
    rows = ["participant_id\tSex\tGroup\tscore"]
    for number in range(8):
        group, raw = ("control", "ill")[number % 2], resting(number, number % 2)
        name = {
            "folder": f"{group}/x{number}_raw.fif",
            "name": f"{group} S{number // 2}_raw.fif",
            "event": f"sub{number}-epo.fif",
            "list": f"sub-0{number}/eeg/sub-0{number}_task-rest_eeg.fif",
        }[way]
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if way == "event":
            raw = mne.make_fixed_length_epochs(raw, 2, preload=True, verbose="error")
            raw.event_id = {group: 1}
        saved(raw, folder / name)
        rows.append(f"sub-0{number}\t{'FM'[number // 4]}\t{group}\t{number}")
    if way == "list":
        (folder / "participants.tsv").write_text("\n".join(rows))
    return folder


@pytest.mark.parametrize("way", ["folder", "name", "event", "list"])
def test_one_class_per_person_goes_from_init_to_scores_by_person(cli, tmp_path, monkeypatch, way):
    monkeypatch.setitem(sys.modules, "mne_features", None)  # Importing it takes seconds.
    folder, recipe = write_people(tmp_path / "study", way), tmp_path / "first.toml"
    assert "'control', 'ill'" in cli("init", folder, "-o", recipe)[1]
    assert cli("prepare", folder, "--recipe", recipe, "-o", tmp_path / "f.h5")[0] == 0
    assert (
        sorted(one.y[0] for one in jaxsel.load(tmp_path / "f.h5").values())
        == ["control"] * 4 + ["ill"] * 4
    )
    rows, output = selected(cli, tmp_path / "f.h5")
    assert rows.n_test.tolist() == [12] * 4
    assert "on new trials of a new person" in output
    assert "Sensitivity (ill) is 100.0%, and specificity (control) 100.0%" in output
    # All 8 people are right, which is far less evidence than 48 windows would be.
    low = jaxsel.report.load(tmp_path / "out").summary.held_out_low.item()
    assert low == pytest.approx(0.025 ** (1 / 8))
    if way != "event":
        new = saved(resting(9, is_ill=True), tmp_path / "new_raw.fif")
        status, predicted, errors = cli("predict", tmp_path / "out", new)
        assert (status, predicted.count(",ill,")) == (0, 6), errors


def test_a_list_of_participants_can_be_chosen_from_renamed_and_thresholded(cli, tmp_path):
    folder, windows = write_people(tmp_path / "study", "list"), "epochs.window = 2\n"
    cli("init", folder, "-o", tmp_path / "first.toml")
    assert '# label = "Sex"  # F (4), M (4)' in (tmp_path / "first.toml").read_text()
    recipe = windows + "input.label = 'score'\nepochs.events = { 1 = 'x', 2 = 'y' }"
    store, output = prepared(cli, tmp_path, folder, recipe=recipe)
    assert {name: one.y[0] for name, one in store.items()} == {"sub-01": "x", "sub-02": "y"}
    assert "gives them none of the classes: sub-00, sub-03" in output
    store, _ = prepared(
        cli, tmp_path, folder, recipe=windows + "input = { label = 'score', threshold = 2 }"
    )
    assert [one.y[0] for one in store.values()] == ["low"] * 3 + ["high"] * 5


def test_the_scores_by_person_are_those_of_a_plain_vote(cli, tmp_path):
    from sklearn.linear_model import RidgeClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    people = np.arange(200) % 40
    X, y = noise(40, 8)[people] + noise(200, 8, seed=1) + 0.5 * (people % 2)[:, None], people % 2
    pd.DataFrame(X, columns=NAMES).assign(patient_id=people, label=y).to_csv(
        path := tmp_path / "t.csv", index=False
    )
    _, output = selected(cli, path, "--with", "alpha=3")
    rows = pd.read_csv(tmp_path / "out" / "people.csv")
    assert sorted(rows.person) == list(range(40))
    for _, fold in rows.groupby("fold"):
        is_test = np.isin(people, fold.person)
        model = make_pipeline(StandardScaler(), RidgeClassifier(3)).fit(X[~is_test], y[~is_test])
        assert fold.baseline.tolist() == [
            round(model.predict(X[people == one]).mean()) for one in fold.person
        ]
    is_right, was_right = rows.predicted == rows.true, rows.baseline == rows.true
    assert is_right.tolist() == (rows.right > 2).tolist()
    assert f"{is_right.mean():.1%} of 40" in output
    assert f"Sensitivity (1) is {is_right[rows.true == 1].mean():.1%}" in output
    assert f"Sensitivity (1) is {rows.right[rows.true == 1].sum() / 100:.1%}" in output
    guessing, differing = map(
        float, re.findall(r"p [=<] ([\d.]+)\)", output[output.index("By person") :])[:2]
    )
    assert guessing == pytest.approx(
        fisher_exact(pd.crosstab(rows.true, rows.predicted), "greater").pvalue, abs=0.01
    )
    exact = binomtest(np.sum(is_right & ~was_right), np.sum(is_right != was_right)).pvalue
    assert differing == pytest.approx(exact, abs=1e-3)
    folds = [(~(test := np.isin(people, fold.person)), test) for _, fold in rows.groupby("fold")]
    selector = jaxsel.Selector("k-best", jaxsel.classifiers.Ridge(3))
    own = jaxsel.evaluate(selector, X, y, groups=people, cv=folds).people
    columns = ["fold", "person", "true", "baseline", "trials"]
    assert own[columns].to_numpy().tolist() == rows[columns].to_numpy().tolist()


@pytest.mark.slow
def test_real_patients_and_controls_go_from_init_to_a_report(
    cli, data, tmp_path, real_reports, monkeypatch
):
    monkeypatch.setitem(sys.modules, "mne_features", None)  # Importing it takes seconds.
    recipe, store = tmp_path / "r.toml", tmp_path / "f.h5"
    assert "give --rate" in cli("init", data / "adhd", "-o", recipe)[2]
    assert cli("init", data / "adhd", "--rate", 128, "-o", recipe)[0] == 0
    assert "label" in tomllib.loads(recipe.read_text())["files"]["pattern"]
    assert cli("prepare", data / "adhd", "--recipe", recipe, "-o", store)[0] == 0
    _, output = selected(cli, store)
    assert "Warning" not in output
    people = pd.read_csv(tmp_path / "out" / "people.csv")
    assert people.true.value_counts().to_dict() == {"ADHD": 30, "Control": 30}
    assert "Sensitivity (ADHD)" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("groups", [["A", "C"], ["patient", "control"]])
def test_a_gender_is_not_classified_in_the_place_of_a_group(refused, tmp_path, groups):
    path = table(tmp_path / "t.csv", Gender=["F"] * 30 + ["M"] * 30, Group=groups * 30)
    assert "(Gender, Group): give --label" in refused(
        "select", path, *QUICK, "-o", tmp_path / "out"
    )


def test_one_recording_under_two_patients_names_is_refused(refused, tmp_path):
    for name, seed in {"H_1": 1, "H_2": 2, "MDD_3": 3, "MDD_4": 1}.items():
        saved(resting(seed), tmp_path / f"{name}_raw.fif")
    (tmp_path / "r.toml").write_text(
        "files.pattern = '(?P<subject>(?P<label>H|MDD)_.)'\nepochs.window = 2"
    )
    line = refused("prepare", tmp_path, "--recipe", tmp_path / "r.toml", "-o", tmp_path / "f.h5")
    assert "MDD_4_raw.fif: subject MDD_4 repeats the trials of subject H_1 in H_1_raw.fif" in line


def test_a_run_that_is_another_filtered_otherwise_is_refused():
    with pytest.raises(ValueError, match=r"run 2: it holds the trials of .* run 1 again"):
        jaxsel.prepare([cued(), cued().filter(1, 25, verbose="error")])


@pytest.mark.parametrize("fault", ["one class", "damage"])
@pytest.mark.parametrize("failing", [1, 3])
def test_a_failing_subject_is_named_and_the_others_are_stored(cli, tmp_path, fault, failing):
    for number in (1, 2, 3):
        saved(cued(10, seed=number), tmp_path / f"S{number}_raw.fif")
    raw, path = cued(10), tmp_path / f"S{failing}_raw.fif"
    saved(
        raw.set_annotations(raw.annotations[::2]), path
    ) if fault == "one class" else path.write_text("x")
    others = [f"S{number}" for number in (1, 2, 3) if number != failing]
    for _ in range(2):  # The second time, the others are reused.
        status, _, errors = cli("prepare", tmp_path, "-o", tmp_path / "f.h5")
        assert (status, errors.count("\n"), list(jaxsel.load(tmp_path / "f.h5"))) == (1, 1, others)
        assert f"subject S{failing} is left out: {path}" in errors
    with pytest.warns(UserWarning, match=f"subject S{failing} is left out"):
        assert list(jaxsel.prepare(tmp_path)) == others
