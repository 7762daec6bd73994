import json
import shutil
import sys

import numpy as np
import pytest

import jaxsel
from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.options import Input
from tests.data.files import RATE, SITES, cued, mu_of_c3_tells_the_class, noise, only, write_edf

ONSETS = 1 + 3 * np.arange(10)
EVENTS = "onset\tduration\ttrial_type\tvalue\thand\n" + "".join(
    f"{onset}\t3\t{'ab'[trial % 2]}\t{7 + trial % 2}\t{'lr'[trial // 5]}\n"
    for trial, onset in enumerate(ONSETS)
)


def add_run(root, name="sub-01_task-move_run-1", events=EVENTS, seed=0):
    """In class a, C3 has a rhythm. The file's own annotations would mislead."""
    folder = root / name.partition("_")[0] / "eeg"
    folder.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text('{"Name": "Simulated", "BIDSVersion": "1.9.0"}')
    signals, clock = 10 * noise(4, 33 * RATE, seed=seed), np.arange(33 * RATE) / RATE
    signals[1] += 60 * np.sin(20 * np.pi * clock) * ((clock - 1) // 3 % 2 == 0)
    if events:
        (folder / f"{name}_events.tsv").write_text(events)
    cues = [(2, b"x"), (9, b"y")]
    return write_edf(
        folder / f"{name}_eeg.edf", dict(zip(SITES, signals, strict=True)), ["uV"] * 4, cues
    )


def beside(path, kind, text):
    path.with_name(path.name.replace("eeg.edf", kind)).write_text(text)


@pytest.fixture
def root(tmp_path):
    return tmp_path / "bids"


@pytest.mark.parametrize("recipe", ["physionet_left_right", "physionet_cohort"])
def test_physionet_gives_the_same_features_as_bids(data, root, recipe):
    shutil.copytree(data / "bids_sidecars", root, copy_function=shutil.copyfile)
    (folder := root / "sub-001" / "eeg").chmod(0o755)
    for run in (4, 8, 12):
        edf = data / "physionet" / "S001" / f"S001R{run:02}.edf"
        shutil.copyfile(edf, folder / f"sub-001_task-motion_run-{run}_eeg.edf")
    own = jaxsel.prepare(root, recipe)["sub-001"]
    plain = jaxsel.prepare(data / "physionet" / "S001", recipe)["S001"]
    assert (own.feature_names, list(own.y)) == (plain.feature_names, list(plain.y))
    assert own.X.shape == (45, 192)
    np.testing.assert_array_equal(own.X, plain.X)
    x, y, _ = own.positions[
        [list(own.channel_names).index(name) for name in ("C3", "C4", "Fz", "Pz")]
    ].T
    assert x[0] < 0 < x[1] and y[3] < 0 < y[2]


@pytest.mark.parametrize("is_single", [False, True])
def test_events_come_from_the_side_file(cli, tmp_path, root, is_single):
    path = add_run(root)
    subject, _ = only(cli, tmp_path, path if is_single else root)
    assert "".join(subject.y) == "ab" * 5
    assert mu_of_c3_tells_the_class(subject)


@pytest.mark.parametrize(
    ("recipe", "expected"),
    [
        ('epochs.events = { 7 = "p", 8 = "q" }', "pq" * 5),
        ('input.label = "hand"', "l" * 5 + "r" * 5),
    ],
)
def test_another_column_names_the_classes(cli, tmp_path, root, recipe, expected):
    add_run(root)
    assert "".join(only(cli, tmp_path, root, recipe=recipe)[0].y) == expected


def test_a_side_file_at_the_root_applies_to_all(root):
    for seed in (1, 2):
        add_run(root, f"sub-0{seed}_task-move", events=None, seed=seed)
    (root / "task-move_events.tsv").write_text(EVENTS)
    store = jaxsel.prepare(root)
    assert list(store) == ["sub-01", "sub-02"]
    assert all(map(mu_of_c3_tells_the_class, store.values()))


def test_types_and_bad_channels_hold_for_all_runs(root):
    rows = "name\ttype\tstatus\nF3\tEOG\tgood\nC3\tEEG\tgood\nC4\tn/a\tn/a\nOz\tEEG\t{}\n"
    for run, status in ((1, "good"), (2, "bad")):
        path = add_run(root, f"sub-01_task-move_run-{run}", seed=run)
        beside(path, "channels.tsv", rows.format(status))
    subject = jaxsel.prepare(root)["sub-01"]
    assert (list(subject.channel_names), len(subject.X)) == (["C3", "C4"], 20)


def test_a_task_must_be_chosen(cli, refused, tmp_path, root):
    add_run(root)
    add_run(root, "sub-01_task-rest_run-1", events=None, seed=1)
    assert "several tasks (move, rest)" in refused("prepare", root, "-o", tmp_path / "f.h5")
    assert "move" in refused("prepare", root, "--task", "mve", "-o", tmp_path / "f.h5")
    subject, output = only(cli, tmp_path, root, "--task", "move")
    assert len(subject.X) == 10
    assert "not of that task: sub-01_task-rest_run-1_eeg.edf" in output


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("events.tsv", EVENTS.replace("\n4\t", "\n4000\t"), "line 3"),
        ("events.tsv", EVENTS.replace("\n4\t", "\nsoon\t"), "line 3"),
        ("events.tsv", EVENTS.replace("onset", "time"), "onset"),
        ("channels.tsv", "name\ttype\nC3\tEEG\nC9\tEEG\n", "no channel C9"),
        ("electrodes.tsv", "name\tx\ty\nC3\t1\t2\n", "z"),
    ],
)
def test_a_damaged_side_file_is_named(refused, tmp_path, root, kind, text, cause):
    beside(add_run(root), kind, text)
    line = refused("prepare", root, "-o", tmp_path / "f.h5")
    assert kind in line and cause in line.partition(kind)[2]


def test_a_missing_library_gives_the_install_line(refused, tmp_path, monkeypatch):
    (tmp_path / "a.xdf").write_bytes(b"XDF:")
    for library in ("pyxdf", "moabb.datasets.utils"):
        monkeypatch.setitem(sys.modules, library, None)
    for given in ([tmp_path / "a.xdf"], ["--moabb", "Zhou2016"]):
        line = refused("prepare", *given, "-o", tmp_path / "f.h5")
        assert 'pip install "jaxsel[formats]"' in line


def test_a_recording_inherits_nothing_from_a_file_with_another_entity(root):
    add_run(root, "sub-01_task-move_acq-dry")
    add_run(root, "sub-01_task-move", events=None, seed=1)
    assert sorted(jaxsel.prepare(root)["sub-01"].y) == [*"aaaaabbbbb", "x", "y"]


def test_the_nearest_side_file_goes_first_and_labels_may_hold_a_plus(root):
    add_run(root, "sub-a+b_task-go+stop", events=None)
    (root / "task-go+stop_events.tsv").write_text(EVENTS.replace("\ta\t", "\tfar\t"))
    (root / "sub-a+b" / "sub-a+b_task-go+stop_events.tsv").write_text(EVENTS)
    assert jaxsel.prepare(root)["sub-a+b"].class_names == ("a", "b")


@pytest.mark.parametrize("second", ["sub-01_task-move_run-2", "sub-02_task-move_run-1"])
def test_one_column_names_the_classes_of_the_whole_data_set(root, second):
    add_run(root)
    path = add_run(root, second, EVENTS.replace("\tb\t", "\ta\t"), seed=1)
    assert [event.code for event in read_file(path, Input()).events] == ["a"] * 10


def test_init_lists_the_events_of_each_column(cli, tmp_path, root):
    add_run(root)
    assert cli("init", root, "-o", tmp_path / "r.toml")[0] == 0
    text = (tmp_path / "r.toml").read_text()
    assert '# label = "value"  # 7 (5), 8 (5)' in text
    assert '# label = "hand"  # l (5), r (5)' in text


def test_one_version_of_a_recording_is_taken_or_asked_for(cli, refused, tmp_path, root):
    for stage in ("clean", "filtered"):
        add_run(root, f"sub-01_task-move_desc-{stage}")
    line = refused("prepare", root, "-o", tmp_path / "f.h5")
    assert "desc-clean_eeg.edf, sub-01_task-move_desc-filtered_eeg.edf are versions" in line
    assert len(only(cli, tmp_path, root, recipe=line[line.index("files.") :])[0].X) == 10
    add_run(root, "sub-01_task-move")
    subject, output = only(cli, tmp_path, root)
    assert (subject.files, "other versions" in output) == (("sub-01_task-move_eeg.edf",), True)


def test_the_parts_of_a_split_file_are_one_recording(root):
    (folder := root / "sub-01" / "eeg").mkdir(parents=True)
    splitting = {"split_size": "1.3MB", "split_naming": "bids", "verbose": "error"}
    cued(100).save(folder / "sub-01_task-move_eeg.fif", **splitting)
    assert len(list(folder.iterdir())) > 1
    assert len(jaxsel.prepare(root)["sub-01"].X) == 100


def test_positions_go_by_the_system_of_the_electrodes(root):
    path = add_run(root)
    beside(path, "electrodes.tsv", "name\tx\ty\tz\nC3\t-70\t0\t60\nC4\t70\t0\t60\n")
    systems = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "mm"}
    beside(
        path,
        "coordsystem.json",
        json.dumps(systems | {"AnatomicalLandmarkCoordinateSystem": "CTF"}),
    )
    np.testing.assert_allclose(read_file(path, Input()).positions["C3"], [-0.07, 0, 0.06])
