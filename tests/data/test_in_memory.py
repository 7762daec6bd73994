"""`jaxsel.prepare` on MNE's objects and on MOABB's fake data set."""

import weakref
from collections.abc import Mapping

import numpy as np
import pytest

import jaxsel
from tests.data.files import cued, epochs_of, mu_of_c3_tells_the_class, saved


def test_epochs_become_the_store_that_their_files_would(tmp_path):
    epochs = {"anna": epochs_of(cued()), "ben": epochs_of(cued(seed=1))}
    before = epochs["anna"].get_data(copy=True)
    recipe = {"preprocessing": {"reference": "average"}, "covariances": {}}
    store = jaxsel.prepare(epochs, recipe, output=tmp_path / "f.h5")
    (from_file,) = jaxsel.prepare(saved(epochs["ben"], tmp_path / "b_epo.fif"), recipe).values()
    assert list(store) == list(jaxsel.load(tmp_path / "f.h5")) == ["anna", "ben"]
    np.testing.assert_allclose(store["ben"].X, from_file.X, rtol=1e-6)
    assert mu_of_c3_tells_the_class(store["anna"])
    np.testing.assert_array_equal(epochs["anna"].get_data(), before)


@pytest.mark.parametrize("is_stored", [False, True])
def test_kept_channels_are_spelled_for_pick(tmp_path, is_stored):
    epochs = epochs_of(cued()).rename_channels({"C3": "EEG C3-Ref", "C4": "c4.."})
    (subject,) = jaxsel.prepare(epochs, output=tmp_path / "f.h5" if is_stored else None).values()
    selector = jaxsel.Selector("k-best", "ridge", max_features=1).fit(subject.X, subject.y)
    assert epochs.copy().pick(subject.kept_channels(selector)).ch_names == ["EEG C3-Ref"]
    assert subject.kept_channels(np.ones(12, bool)) == epochs.ch_names


def test_sessions_and_runs_are_kept():
    runs = [cued(4, seed=seed) for seed in range(3)]
    subject = jaxsel.prepare({7: {"monday": runs[:2], "friday": {"05": runs[2]}}})["7"]
    assert list(subject.runs[::4]) == ["monday/1", "monday/2", "friday/5"]


def test_one_subject_s_signals_are_held_at_a_time():
    alive, counts = weakref.WeakValueDictionary(), []

    class Lazy(Mapping):
        __len__, __iter__ = range(4).__len__, range(4).__iter__

        def __getitem__(self, seed):
            counts.append(len(alive))
            raw = cued(4, seed=seed)
            alive[seed] = raw._data
            return raw

    assert len(jaxsel.prepare(Lazy())) == 4
    assert max(counts) <= 1


@pytest.mark.parametrize(
    ("given", "cause"),
    [({}, "no subject"), ({"a": np.zeros((2, 3))}, "subject a, run 1: expected MNE's Epochs")],
)
def test_what_is_no_recording(given, cause):
    with pytest.raises(ValueError, match=cause):
        jaxsel.prepare(given)


@pytest.mark.slow
def test_moabb_s_fake_data_set(cli, refused, tmp_path):
    from moabb.datasets.fake import FakeDataset
    from moabb.paradigms import MotorImagery

    fake = FakeDataset(n_subjects=3, n_sessions=2, n_runs=2, seed=0)
    store = jaxsel.prepare(fake, subjects=[3, 1])
    _, labels, rows = MotorImagery(n_classes=3).get_data(fake, [3])
    assert list(store) == ["3", "1"]
    assert list(store["3"].y) == list(labels)
    assert list(store["3"].runs) == list(rows.session + "/" + rows.run)
    options = "prepare", "-o", tmp_path / "f.h5", "--moabb"
    assert "FakeDataset" in refused(*options, "FakeDatset")
    assert "99" in refused(*options, "FakeDataset", "--subjects", "99")
    assert cli(*options, "FakeDataset", "--subjects", "1-2")[0] == 0
    assert list(jaxsel.load(tmp_path / "f.h5")) == ["1", "2"]
