"""Public tables as they are saved: no header, the label last, sorted, and with repeated rows."""

import numpy as np
import pytest

from jaxsel.data.origins.copies import equal_rows, is_crowded
from jaxsel.data.readers.options import Input
from jaxsel.data.tables.features_in import opened_features
from jaxsel.evaluation.protocols import Protocol
from jaxsel.evaluation.relatives import examined
from jaxsel.selection.layout import RunMaker
from jaxsel.selection.settings import Settings
from jaxsel.selection.trials import checked_trials
from tests.data.files import noise


def read(path, options=None):
    with opened_features(path, options, False) as store:
        (subject,) = store.values()
    return subject


def saved(path, *columns, header=""):
    np.savetxt(path, np.column_stack(columns), "%.5g", ",", header=header, comments="")
    return path


def test_without_a_header_the_last_of_two_discrete_ends_holds_the_labels(tmp_path):
    first, last, X = np.arange(30) % 2, np.arange(30) % 3, noise(30, 2)
    subject = read(path := saved(tmp_path / "t.csv", first, X, last))
    assert (subject.labels.tolist(), subject.X[:, 0].tolist()) == (last.tolist(), first.tolist())
    assert "labels: column_4 (the last; if they are in column_1, set --label" in subject.notes[0]
    assert read(path, Input(label="column_1")).labels.tolist() == first.tolist()
    assert read(saved(path, first, X)).notes == ("Columns of t.csv: labels: column_1",)
    with pytest.raises(ValueError, match=r"which column holds the labels \(d, a\)"):
        read(saved(path, first, X, last, header="a,b,c,d"))


def test_streaks_of_rows_that_resemble_their_neighbours_are_blocks(tmp_path):
    steps, header = noise(241, 20), ",".join([*(f"f{n}" for n in range(20)), "label"])
    for length, names in (60, ""), (60, header), (40, ""):
        streaks = np.arange(240) // length
        path = saved(tmp_path / "t.csv", steps[1:] + steps[:-1], streaks % 2, header=names)
        assert read(path).blocks.tolist() == streaks.tolist()


def test_votes_repeat_by_chance_but_copied_ratings_are_copies():
    rng, party = np.random.default_rng(0), np.arange(200) % 2
    votes = 1.0 * (party[:, None] ^ (rng.random((200, 24)) < 0.07))
    found = examined(checked_trials(votes, party))
    assert (found.trials.blocks, *found[1:]) == (None, (), (), ())
    ratings = np.tile(rng.integers(5, size=(100, 24)), (2, 1)).astype(float)
    assert not is_crowded(ratings)
    assert equal_rows(ratings).tolist() == [*range(100)] * 2


def test_the_real_uci_tables_get_five_stratified_folds(data):
    files, settings = sorted(data.glob("uci/*.csv")), Settings(classifier="knn")
    assert len(files) == 18
    for file in files:
        subject, whole = read(file), np.loadtxt(file, delimiter=",")
        np.testing.assert_array_equal(np.c_[subject.X, subject.y.astype(float)], whole)
        trials, *said = Protocol().examined(subject, settings)
        assert (said, subject.caveats) == ([(), (), ()], ())
        splits = Protocol().splits(subject, trials, 0)
        counts = [np.bincount(trials.labels[b], minlength=len(trials.classes)) for _, b in splits]
        assert (len(splits), np.sum(counts), np.ptp(counts, axis=0).max() <= 1) == (
            5,
            len(whole),
            True,
        )
        assert {len(RunMaker(settings, trials).lay_out(0, one).splits) for one in splits} == {5}
