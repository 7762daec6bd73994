"""`prepare` over an older store gives what it gives into a new file.

The recordings are simulated, and form a BIDS data set.
"""

import dataclasses
import re
import shutil

import numpy as np
import pytest

import jaxsel
from tests.data.files import RATE, SITES, noise, write_edf
from tests.data.test_bids import ONSETS, add_run, beside


def events(trial_types, values):
    rows = zip(ONSETS, trial_types * 10, values * 10, strict=False)
    return "onset\tduration\ttrial_type\tvalue\n" + "".join(
        f"{t}\t3\t{a}\t{b}\n" for t, a, b in rows
    )


BY_VALUE = events("x", "78")


class DataSet:
    """Each public method but `prepare` is a change that a user might make."""

    def __init__(self, folder, cli):
        self.folder, self.root, self.cli = folder, folder / "bids", cli
        self.paths, self.recipe, self.count = [], {"epochs.start": 0.5, "epochs.stop": 2.5}, 0
        self.add_subject()
        self.add_subject()

    def add_subject(self, text=BY_VALUE):
        self.count += 1
        self.paths.append(add_run(self.root, f"sub-{self.count:02}_task-move", text, self.count))
        rows = "".join(f"sub-{n:02}\t{'pc'[n % 2]}\n" for n in range(1, 20))
        (self.root / "participants.tsv").write_text(f"participant_id\tgroup\n{rows}")

    def add_subject_with_trial_types(self):
        self.add_subject(events("ab", "78"))

    def add_subject_of_one_class(self):
        self.add_subject(events("x", "78"[self.count % 2]))

    def remove_subject(self):
        if len(self.paths) > 1:
            shutil.rmtree(self.paths.pop().parents[1])

    def flatten_a_channel(self):
        signals = dict(zip(SITES, 10 * noise(4, 33 * RATE, seed=99), strict=True))
        write_edf(self.paths[0], signals | {SITES[0]: np.zeros(33 * RATE)}, ["uV"] * 4, [])

    def change_events(self):
        beside(self.paths[0], "events.tsv", events("x", "7788"))

    def mark_a_channel_as_bad(self):
        rows = "".join(f"{name}\tEEG\t{'bad' if name == SITES[3] else 'good'}\n" for name in SITES)
        (self.root / "task-move_channels.tsv").write_text(f"name\ttype\tstatus\n{rows}")

    def label_by_participants(self):
        self.recipe["input.label"] = '"group"'

    def change_participants(self):
        path = self.root / "participants.tsv"
        path.write_text(path.read_text().replace("sub-01\tc", "sub-01\tother"))

    def change_recipe(self):
        self.recipe["epochs.stop"] = 1.5 + self.count / 10

    def prepare(self, name):
        """Return the exit status, who is left out and the stored subjects; and who was reused."""
        recipe, store = self.folder / "recipe.toml", self.folder / name
        recipe.write_text("\n".join(f"{key} = {value}" for key, value in self.recipe.items()))
        status, output, errors = self.cli("prepare", self.root, "--recipe", recipe, "-o", store)
        subjects = jaxsel.load(store).values() if "Wrote" in output else ()
        outcome = status, re.findall(r"subject (\S+) is left out", errors)
        reused = "".join(re.findall("earlier store: (.*)", output))
        return (*outcome, [dataclasses.asdict(each) for each in subjects]), reused

    def assert_as_if_new(self):
        (self.folder / "new.h5").unlink(missing_ok=True)
        (found, reused), (expected, _) = self.prepare("old.h5"), self.prepare("new.h5")
        np.testing.assert_equal(found, expected)
        return found, reused


CHANGES = [name for name in vars(DataSet) if not name.startswith(("_", "prepare", "assert"))]


@pytest.fixture
def data_set(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("jaxsel.data.signals.runs.MOST_LACKED", 0.25)  # One of the four channels.
    return DataSet(tmp_path, cli)


@pytest.mark.parametrize("seed", range(2 * len(CHANGES)))
def test_after_any_changes_the_store_is_as_if_new(seed, data_set):
    """Each change follows a drawn history, and is followed by a drawn one."""
    rng = np.random.default_rng(seed)
    for change in rng.choice(CHANGES, rng.integers(3)):
        getattr(data_set, change)()
    data_set.prepare("old.h5")
    for change in (CHANGES[seed % len(CHANGES)], rng.choice(CHANGES)):
        getattr(data_set, change)()
        data_set.assert_as_if_new()


def test_those_who_are_unchanged_are_reused(data_set):
    data_set.prepare("old.h5")
    data_set.add_subject()
    assert data_set.assert_as_if_new()[1] == "sub-01, sub-02"
    data_set.change_events()
    data_set.remove_subject()
    assert data_set.assert_as_if_new()[1] == "sub-02"


def test_a_new_subject_changes_the_column_of_classes_for_all(data_set):
    def classes():
        (*_, subjects), _ = data_set.assert_as_if_new()
        return [each["class_names"] for each in subjects]

    assert classes() == [("7", "8")] * 2
    data_set.add_subject_with_trial_types()
    assert classes() == [("a", "b")]  # The others have only the trial type x.
    data_set.remove_subject()
    assert classes() == [("7", "8")] * 2


def test_a_flat_channel_is_left_out_only_while_there_is_a_cohort(data_set):
    data_set.add_subject()
    data_set.flatten_a_channel()
    assert data_set.assert_as_if_new()[0][:2] == (0, [])
    assert data_set.assert_as_if_new()[1] == "sub-01, sub-02, sub-03"
    data_set.remove_subject()
    assert data_set.assert_as_if_new()[0][:2] == (1, ["sub-01"])


def test_a_subject_of_one_class_stays_only_while_all_have_one(data_set):
    for path, value in zip(data_set.paths, "78", strict=True):
        beside(path, "events.tsv", events("x", value))
    assert data_set.assert_as_if_new()[0][:2] == (0, [])
    assert data_set.assert_as_if_new()[1] == "sub-01, sub-02"
    data_set.add_subject()
    assert data_set.assert_as_if_new()[0][:2] == (1, ["sub-01", "sub-02"])
