"""Folders, the usual spellings of names, recipes by name, and the recipe that `init` writes."""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import jaxsel
from jaxsel.data.recipes.recipe import read_recipe
from jaxsel.data.sources.false_subjects import refuse_ambiguous_subjects
from jaxsel.data.sources.naming import recognized
from tests.data.files import (
    RATE,
    cued,
    mu_of_c3_tells_the_class,
    noise,
    prepared,
    raw_of,
    saved,
    table,
    write_gdf,
)
from tests.helpers import ROOT


@pytest.mark.parametrize(
    "expected",
    [
        {"sub-01_run-2_eeg.edf": "sub-01 - 2", "sub-02_run-01_eeg.edf": "sub-02 - 1"},
        {"S001/S001R04.edf": "S001 - 4", "S001/S001R12.edf": "S001 - 12"},
        {"sub-P1_ses-S001_task-MI_run-001_eeg.xdf": "sub-P1 S001 1"},
        {"anna/run1.edf": "anna - 1", "anna/run2.edf": "anna - 2", "ben/run1.edf": "ben - 1"},
        {"anna/x.edf": "anna - x", "anna/y.edf": "anna - y", "ben/x.edf": "ben - 1"},
        {"anna.edf": "anna - 1", "ben.edf": "ben - 1"},
        {"anna_run1.edf": "anna - 1", "anna_run2.edf": "anna - 2", "ben_run1.edf": "ben - 1"},
        {
            "Subject 3/day1/block2.bdf": "Subject 3 1 2",
            "Subject 3/day2/block2.bdf": "Subject 3 2 2",
        },
        {"p300_s1.edf": "s1 - 1", "p300_s2.edf": "s2 - 1"},
        {"ill/S1.edf": "ill_S1 - 1", "well/S1.edf": "well_S1 - 1"},
        {f"{number}_P3.edf": f"{number} - 1" for number in range(1, 5)},
        {"A01-s1-raw.fif": "A01 - 1", "A02-s1-raw.fif": "A02 - 1"},
        {"1_P3_run1.edf": "1 - 1", "1_P3_run2.edf": "1 - 2", "2_P3_run1.edf": "2 - 1"},
        {"1_P3.set": "1 - 1", "1_N2.set": "1 - 1_N2", "2_P3.set": "2 - 2", "2_N2.set": "2 - 2_N2"},
        {"S01_1.edf": "S01 - S01_1", "S01_2.edf": "S01 - S01_2"},
        {"P3_run1.edf": "P3 - 1", "P3_run2.edf": "P3 - 2"},
        {"run1_P3.edf": "P3 - 1", "run2_P3.edf": "P3 - 2"},
        {"20240311_P3.edf": "P3 20240311 1", "20240318_P3.edf": "P3 20240318 1"},
        {"1_sub3.edf": "sub3 - 1_sub3", "2_sub3.edf": "sub3 - 2_sub3"},
        {"1_S1.edf": "S1 - 1_S1", "2_S1.edf": "S1 - 2_S1", "3_S2.edf": "S2 - 1"},
    ],
)
def test_the_usual_spellings(expected):
    refuse_ambiguous_subjects(Path("/study"), list(map(Path, expected)))
    names = recognized([Path("/study", each) for each in expected])
    assert [f"{each.subject} {each.session or '-'} {each.run}" for each in names] == [
        *expected.values()
    ]


@pytest.mark.parametrize(
    ("names", "one_way", "other_way"),
    [
        ("P3_1 P3_2", ["P3"], ["1", "2"]),
        ("P3_S01 P3_S02", ["P3"], ["S01", "S02"]),
        ("1_S01 2_S01", ["S01"], ["1", "2"]),
        ("1_S1 1_S2 2_S1 2_S2", ["S1", "S2"], ["1", "2"]),
    ],
)
def test_ambiguous_names_are_refused_with_both_patterns(
    cli, refused, tmp_path, names, one_way, other_way
):
    for seed, name in enumerate(names.split()):
        saved(cued(10, seed=seed), tmp_path / f"{name}_raw.fif")
    patterns = re.findall(r"to '(.*?)' for", refused("prepare", tmp_path, "-o", "f.h5"))
    for number, (pattern, people) in enumerate(zip(patterns, (one_way, other_way), strict=True)):
        recipe = tmp_path / f"{number}.toml"
        assert cli("init", tmp_path, "--pattern", pattern, "-o", recipe)[0] == 0
        assert list(jaxsel.prepare(tmp_path, recipe)) == people


@pytest.fixture
def study(tmp_path):
    folder = tmp_path / "study"
    for seed, name in enumerate(["anna/run1", "anna/run2", "ben/run1"]):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        saved(cued(10, seed=seed), folder / f"{name}_raw.fif")
    return folder


def test_a_folder_is_searched_and_the_rest_is_named(cli, tmp_path, study):
    (study / "consent.pdf").write_text("%PDF")
    (study / "anna" / "._run1_raw.fif").write_text("what a Mac leaves on a stick")
    (study / "derivatives").mkdir()
    saved(cued(10, seed=9), study / "derivatives" / "clean_raw.fif")
    (study / "ben" / "loop").symlink_to(study)
    store, output = prepared(cli, tmp_path, study)
    assert {name: sorted(set(each.runs)) for name, each in store.items()} == {
        "anna": ["1", "2"],
        "ben": ["1"],
    }
    assert all(map(mu_of_c3_tells_the_class, store.values()))
    assert "Skipped, as they seem to be no recordings: consent.pdf\n" in output


def test_a_folder_s_own_results_are_no_recordings(cli, study):
    prepared(cli, study, study)
    shutil.copytree(ROOT / "tests" / "stored" / "sweep_v1" / "finished", study / "out")
    store, output = prepared(cli, study, study)
    assert list(store) == ["anna", "ben"]
    assert "Skipped, as they seem to be no recordings: recipe.toml\n" in output


def test_files_that_are_named_stay_subjects_of_their_own(cli, tmp_path, study):
    store, output = prepared(cli, tmp_path, *sorted(study.glob("anna/*")))
    assert list(store) == ["run1_raw", "run2_raw"]
    assert "To join those, give their folder" in output


def test_a_folder_without_recordings(refused, tmp_path):
    (tmp_path / "notes.docx").write_text("")
    assert "there is no recording among notes.docx" in refused(
        "prepare", tmp_path, "-o", tmp_path / "f.h5"
    )


def test_every_shipped_recipe_is_listed_printed_and_read_by_name(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = sorted((ROOT / "data_prep").glob("*.toml"))
    assert [line.split()[0] for line in cli("recipes")[1].splitlines()] == [
        each.stem for each in files
    ]
    for file in files:
        assert cli("recipes", file.stem)[1] == file.read_text("utf-8")
        assert read_recipe(Path(file.stem)) == read_recipe(file)


def test_a_file_goes_before_the_shipped_recipe_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("riken").write_text("epochs.stop = 1.25")
    assert read_recipe(Path("riken")).epochs.stop == 1.25


def test_a_misspelled_recipe(refused, tmp_path, study):
    line = refused("prepare", study, "--recipe", "physionet_cohrt", "-o", tmp_path / "f.h5")
    assert "physionet_cohort" in line


def first_recipe(cli, folder, *given):
    status, _, errors = cli("init", *given, "-o", folder / "first.toml")
    assert status == 0, errors
    return (folder / "first.toml").read_text("utf-8")


def test_the_first_recipe_tells_what_the_files_hold_and_works(cli, tmp_path, study):
    text = first_recipe(cli, tmp_path, study)
    for fact in ("4 channels at 100 Hz: F3, C3, C4, Oz", "15 times", "is subject anna, run 2"):
        assert fact in text
    store = jaxsel.prepare(study, tmp_path / "first.toml")
    assert [len(each.X) for each in store.values()] == [20, 10]
    assert mu_of_c3_tells_the_class(store["anna"])


def test_the_first_recipe_keeps_odd_names_and_leaves_out_what_is_no_class(cli, tmp_path):
    odd = ['say "left"\\', "über # = ]"]
    signals = 1e-5 * noise(4, 70 * RATE)
    signals[3] = 0
    codes = ["Session start", *([odd[0], "rest", odd[1], "fixation"] * 5)]
    raw = raw_of(signals, onsets=1 + 3 * np.arange(21), codes=codes)
    recipe = tomllib.loads(first_recipe(cli, tmp_path, saved(raw, tmp_path / "x_raw.fif")))
    assert list(recipe["epochs"]["events"]) == odd
    assert recipe["preprocessing"]["exclude"] == ["Oz"]


def test_init_overwrites_nothing_and_needs_recordings(refused, tmp_path, study):
    features = table(tmp_path / "table.csv", label=["a", "b"] * 30)
    assert "is not overwritten" in refused("init", study, "-o", features)
    assert "needs no recipe" in refused("init", features, "-o", tmp_path / "r.toml")


@pytest.mark.parametrize(
    ("recipe", "files", "n_classes", "n_electrodes"),
    [("bci4_2a", ["A01T", "A01E"], 4, 22), ("bci4_2b", ["B0101T", "B0102T", "B0104E"], 2, 3)],
)
def test_the_layouts_of_competition_iv(tmp_path, recipe, files, n_classes, n_electrodes):
    true = 1 + np.random.default_rng(0).permutation(8) % n_classes
    names = [*(f"EEG-{index}" for index in range(n_electrodes)), "EOG:1", "EOG:2", "EOG:3"]
    for seed, name in enumerate(files):
        cues = [783] * 8 if name.endswith("E") else 768 + true
        write_gdf(tmp_path / f"{name}.gdf", cues, seed=seed, names=names)
    (tmp_path / "true_labels").mkdir()
    for name in files:
        scipy.io.savemat(tmp_path / "true_labels" / f"{name}.mat", {"classlabel": true[:, None]})
    subject = jaxsel.prepare(tmp_path, recipe)[files[0][:3]]
    classes = np.array(["left", "right", "feet", "tongue"])
    assert list(subject.y) == list(classes[true - 1]) * len(files)
    assert list(subject.is_test) == [False] * 8 * (len(files) - 1) + [True] * 8
    assert len(subject.channel_names) == n_electrodes
    assert {"C3", "Cz", "C4"} <= set(subject.channel_names)
