"""A cohort from recordings to a new person's predictions, and as a study."""

import dataclasses
import io
import shutil

import mne
import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.data.signals.simulate import simulate_run
from jaxsel.report.page import page
from jaxsel.selection.designs import CohortDesign
from tests.helpers import SIMULATED_RECIPE
from tests.models.test_predict import run
from tests.selection.helpers import FOLDS, N_TRIALS, selector, table_cohort
from tests.sweep.helpers import stored, sweep

RECIPE = SIMULATED_RECIPE + '[preprocessing]\nreference = "laplacian"\n[covariances]'
QUICK = "--cohort", "--population", 20, "--max-evaluations", 200, "--folds", 3, "--subject-folds", 2
FEATURES = *QUICK, "--max-features", 4
MONTAGE = *QUICK, "--by", "channel", "--count", 4, "--classifier", "tangent-ridge"
STUDY = {"protocol": "cohort", "population": 20, "max_evaluations": 200, "max_features": 4}
STUDY |= {"folds": 3, "subject_folds": 2}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Simulated subjects A to H in a store, two runs of Z, and both kinds of results."""
    folder, rng = tmp_path_factory.mktemp("cohort"), np.random.default_rng(0)
    files = [folder / f"{name}_raw.fif" for name in [*(f"{s}_1" for s in "ABCDEFGH"), "Z_1", "Z_2"]]
    for file in files:
        simulate_run(rng, N_TRIALS).save(file, verbose="error")
    (folder / "recipe.toml").write_text(RECIPE)
    for store, own in (("cohort.h5", files[:8]), ("Z_1.h5", files[8:9]), ("Z_2.h5", files[9:])):
        run("prepare", *own, "--recipe", folder / "recipe.toml", "-o", folder / store)
    run("select", folder / "cohort.h5", *FEATURES, "-o", folder / "features")
    run("select", folder / "cohort.h5", *MONTAGE, "-o", folder / "montage")
    return folder


@pytest.fixture(scope="module")
def subjects(folder):
    return list(jaxsel.load(folder / "cohort.h5").values())


def table(folder, name="results"):
    return pd.read_csv(folder / f"{name}.csv").drop(columns="seconds", errors="ignore")


def test_the_command_the_study_and_the_function_agree(folder, subjects, tmp_path):
    parts = [np.concatenate([getattr(each, name) for each in subjects]) for name in ("X", "y")]
    names = np.repeat([each.name for each in subjects], N_TRIALS)
    frame = pd.DataFrame(parts[0], columns=subjects[0].feature_names)
    expected = jaxsel.select_cohort(selector(), frame, parts[1], names, **FOLDS).results
    study = sweep(STUDY | {"data": folder / "cohort.h5"}, tmp_path)
    for found in (table(folder / "features"), study.results):
        pd.testing.assert_frame_equal(
            found[expected.columns], expected, check_dtype=False, atol=1e-4
        )


def test_the_report_credits_the_gain(folder, real_reports):
    results, text = table(folder / "features"), page(jaxsel.report.load(folder / "features"))
    gain = 100 * (results.held_out - results.baseline).mean()
    assert f"The result gains {gain:.1f} points against all features" in text
    assert f"Without labels it is {results.uncalibrated.mean():.1%}" in text
    worn = table(folder / "features", "worn").iloc[0]
    assert worn.n_worn > worn.n_channels
    assert f"{worn.n_worn} electrodes must be worn" in text

    axes = jaxsel.report.figures.calibration(jaxsel.report.load(folder / "features")).axes[0]
    assert axes.lines[0].get_xdata().tolist() == [0, 4, 8, 16]
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(results.held_out.mean())


def test_an_interrupted_cohort_goes_on(cli, folder, tmp_path, monkeypatch):
    command = "select", folder / "cohort.h5", *FEATURES, "-o", tmp_path
    with monkeypatch.context() as patch:

        def interrupted(*_):
            raise KeyboardInterrupt

        patch.setattr(CohortDesign, "keep", interrupted)
        status, _, errors = cli(*command)
    assert status == 130
    assert "the same command goes on" in errors
    n_saved = 3 - jaxsel.report.load(tmp_path).n_missing
    assert n_saved > 0
    assert f"{n_saved} of 3 searches were already in" in cli(*command)[1]
    pd.testing.assert_frame_equal(table(tmp_path), table(folder / "features"))
    assert "already" not in cli(*command, "--max-features", 3)[1]


def test_shuffled_labels(cli, folder, tmp_path):
    shutil.copytree(folder / "features", tmp_path, dirs_exist_ok=True)
    _, output, _ = cli(
        "select", folder / "cohort.h5", *FEATURES, "--permutations", 9, "-o", tmp_path
    )
    assert "3 of 21 searches were already" in output
    assert "p = 0.1" in output
    shuffles = table(tmp_path, "permutations").query("shuffle > 0").held_out
    assert shuffles.nunique() > 5
    assert shuffles.mean() == pytest.approx(0.5, abs=0.04)


def test_unusable_subjects_are_named_and_left_out(cli, refused, folder, subjects, tmp_path):
    a, b = subjects[:2]
    narrow = a.in_order([name for name in a.feature_names if name != "Cz_mu"])
    odd = [
        dataclasses.replace(narrow, name="narrow"),
        dataclasses.replace(b, name="one-sided", labels=0 * b.labels),
    ]
    turned = subjects[-1].in_order(subjects[-1].feature_names[::-1])
    store = stored(tmp_path / "more.h5", *odd, *subjects[:-1], turned)
    output = " ".join(cli("select", store, *FEATURES, "-o", tmp_path / "out")[1].split())
    assert "Left out subject narrow: it lacks Cz_mu, which most" in output
    assert "Left out subject one-sided: it has no trial of class" in output
    assert table(tmp_path / "out").held_out.equals(table(folder / "features").held_out)

    store = stored(tmp_path / "few.h5", *odd, a, b)
    line = refused("select", store, *FEATURES, "-o", tmp_path / "none")
    assert "few.h5: " in line
    assert "at least 3 subjects, but has 2 that can be used; narrow: it lacks" in line


def test_select_suggests_a_cohort(cli, folder, tmp_path):
    command = (
        "select",
        folder / "cohort.h5",
        "--optimizer",
        "none",
        "--classifier",
        "ridge",
        "-o",
        tmp_path,
    )
    assert "try --cohort" in " ".join(cli(*command)[1].split())
    assert "--cohort" not in cli(*command, "--subject", "A", "--subject", "B")[1]


def test_by_band(cli, folder, tmp_path):
    _, output, _ = cli("select", folder / "cohort.h5", *QUICK, "--by", "band", "-o", tmp_path)
    assert "Bands to keep, " in output
    assert set(table(tmp_path).n_selected) <= {16, 32}


def predictions(cli, *arguments):
    status, output, errors = cli("predict", *arguments)
    assert status == 0, errors
    return pd.read_csv(io.StringIO(output)), errors


@pytest.mark.parametrize("kind", ["features", "montage"])
@pytest.mark.parametrize("options", [[], ["--no-labels"]])
def test_a_new_person_is_calibrated_and_predicted(cli, folder, tmp_path, kind, options):
    given, new = (jaxsel.load(folder / f"Z_{number}.h5")["Z"] for number in (1, 2))
    X, new_X = (each.covariances if kind == "montage" else each.X for each in (given, new))
    model = jaxsel.load_model(folder / kind / "models" / "all_subjects.npz")
    expected = jaxsel.calibrate(model, X, None if options else given.y)
    assert np.mean(expected.predict(new_X) == new.y) > 0.7
    for first, second in (("Z_1_raw.fif", "Z_2.h5"), ("Z_1.h5", "Z_2_raw.fif")):
        own = tmp_path / "own.npz"
        assert cli("calibrate", folder / kind, folder / first, *options, "-o", own)[0] == 0
        found, summary = predictions(cli, own, folder / second)
        assert found.predicted.tolist() == expected.predict(new_X).tolist()
        assert "warning" not in summary
    assert "24 equal training trials" in predictions(cli, own, folder / "Z_1_raw.fif")[1]
    assert "run `jaxsel calibrate` first" in predictions(cli, folder / kind, folder / second)[1]


def test_a_montage_works_alone_under_any_reference(cli, folder, tmp_path):
    worn = table(folder / "montage", "worn").iloc[0]
    assert worn.n_worn == worn.n_channels == 4
    for name in ("Z_1_raw.fif", "Z_2_raw.fif"):
        with mne.use_log_level("error"):
            raw = mne.io.read_raw_fif(folder / name, preload=True).set_eeg_reference(["Oz", "T7"])
            raw.pick(worn.electrodes.split("; ")[::-1]).save(tmp_path / name, fmt="double")
    found = []
    for place in (folder, tmp_path):
        cli("calibrate", folder / "montage", place / "Z_1_raw.fif", "-o", tmp_path / "own.npz")
        found.append(predictions(cli, tmp_path / "own.npz", place / "Z_2_raw.fif")[0].predicted)
    assert found[0].equals(found[1])


def test_a_table_with_a_subject_column(cli, refused, tmp_path):
    X, y, names = table_cohort(shift=1.5, n_subjects=10)
    frame = pd.DataFrame(X).add_prefix("f").assign(label=np.array(["a", "b"])[y], subject=names)
    frame[:192].to_csv(tmp_path / "cohort.csv", index=False)
    frame[192:].to_csv(tmp_path / "new.csv", index=False)
    _, output, _ = cli("select", tmp_path / "cohort.csv", *FEATURES, "-o", tmp_path / "out")
    assert "4 of 20: f0, f1, f2, f3" in output

    command = "calibrate", tmp_path / "out", tmp_path / "new.csv", "-o", tmp_path / "own.npz"
    assert "new.csv: choose one of its subjects with --subject: s8, s9" in refused(*command)
    assert "24 trials, none with a label" in cli(*command, "--subject", "s9", "--no-labels")[1]
    found, _ = predictions(cli, tmp_path / "own.npz", tmp_path / "new.csv")
    assert found.trial.tolist() == list(range(25, 49))
    assert np.mean(found.predicted == found.label) > 0.8


def test_calibrate_refuses(cli, refused, folder, tmp_path):
    recording, own = folder / "Z_1_raw.fif", tmp_path / "own.npz"
    cli("select", folder / "Z_1.h5", "--optimizer", "none", "--classifier", "ridge", "-o", tmp_path)
    assert "only a cohort's model" in refused("calibrate", tmp_path, recording, "-o", own)
    line = refused("calibrate", folder / "features", folder / "cohort.h5", "-o", own)
    assert "cohort.h5: choose one of its subjects" in line
    own.write_text("mine")
    assert "not overwritten" in refused("calibrate", folder / "features", recording, "-o", own)
