"""No score is promised from related trials, however they are given and whatever they are named."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.data.origins.clusters import kind_of_clusters
from jaxsel.data.origins.giveaways import giveaways
from jaxsel.data.signals.blocks import NO_HONEST_SPLIT
from jaxsel.data.tables.features_in import opened_features
from tests.data.files import RATE, SITES, cued, epochs_of, noise, prepared, saved, selected

PROMISE = "Expect the held-out score on new trials"
FEATURES = [
    f"{site}_{band}" for site in SITES for band in ("delta", "theta", "mu", "beta", "gamma")
]
K_BEST = jaxsel.Selector("k-best", "ridge")


def windows(seed=0, n_sources=24, n_each=5, spread=0.4):
    """Shuffled rows that resemble their source, and hold nothing of its class."""
    sources = np.random.default_rng(seed).permutation(np.repeat(np.arange(n_sources), n_each))
    X = noise(n_sources, 20, seed=seed)[sources] + spread * noise(len(sources), 20, seed=seed + 99)
    return X, sources % 2, sources


def written(path, X, y, **columns):
    pd.DataFrame(X, columns=FEATURES).assign(label=y, **columns).to_csv(path, index=False)
    return path


def subjects_of(path):
    with opened_features(path, None, False) as store:
        return list(store.values())


@pytest.mark.parametrize(
    "form", ["X{row}.V1.{source}", "rec{source}_w{row}", "{source}-{row}.edf", "take {source}"]
)
@pytest.mark.parametrize("column", ["", "name"])
def test_a_source_that_is_spelt_inside_a_text_stays_whole(tmp_path, form, column):
    X, y, sources = windows()
    texts = [form.format(row=row, source=source) for row, source in enumerate(sources)]
    path = tmp_path / "t.csv"
    pd.DataFrame(X, texts, FEATURES).assign(label=y).to_csv(path, index_label=column)
    assert subjects_of(path)[0].blocks.tolist() == pd.factorize(sources)[0].tolist()


def test_such_a_part_joins_nothing_where_the_rows_are_not_alike(tmp_path):
    _, y, sources = windows()
    path = written(tmp_path / "t.csv", noise(120, 20), y, picture=[f"face{n}.png" for n in sources])
    assert subjects_of(path)[0].blocks is None


@pytest.mark.parametrize("variable", ["subjects", "patient_ids", "who"])
@pytest.mark.parametrize("is_epoched", [False, True])
def test_a_variable_of_people_keeps_them_whole(cli, tmp_path, variable, is_epoched):
    X, y, people = windows()
    more = (
        {"X": np.exp(X[:, :4, None]) * noise(120, 4, 200), "fs": RATE} if is_epoched else {"X": X}
    )
    np.savez(tmp_path / "a.npz", y=y, **more, **{variable: people})
    prepared(cli, tmp_path, tmp_path / "a.npz")
    rows, output = selected(cli, tmp_path / "features.h5")
    assert rows.n_test.tolist() == [25, 25, 25, 25, 20]
    assert (rows.held_out.mean() < 0.72, PROMISE in output) == (True, True)


def test_clusters_without_any_name_stay_whole(cli, tmp_path):
    X, y, sources = windows(n_sources=12, n_each=10)
    rows, output = selected(cli, written(tmp_path / "t.csv", X, y))
    assert (rows.held_out.mean() < 0.72, "12 clusters" in output) == (True, True)
    with warnings.catch_warnings(action="error"):
        assert jaxsel.evaluate(K_BEST, X, y, groups=sources).held_out.mean() < 0.72


def oversampled(way, seed):
    rng, X = np.random.default_rng(seed), noise(72, 20, seed=seed)
    first, second = X[60 + np.arange(48) % 12], X[rng.integers(60, 72, 48)]
    added = {
        "copies": first,
        "jitter": first + 0.05 * rng.standard_normal(first.shape),
        "blends": first + rng.random((48, 1)) * (second - first),
    }[way]
    order = rng.permutation(120)
    return np.r_[X, added].round(4)[order], (order >= 60).astype(int)


def test_copies_stay_in_one_fold_and_are_pointed_out(cli, tmp_path):
    X, y = oversampled("copies", 0)
    rows, output = selected(cli, written(tmp_path / "t.csv", X, y))
    assert (rows.held_out.mean() < 0.62, "48 of 120 trials are copies" in output) == (True, True)
    with pytest.warns(UserWarning, match="48 of 120 trials are copies"):
        assert jaxsel.evaluate(K_BEST, X, y).held_out[0].tolist() == pytest.approx(rows.held_out)


@pytest.mark.parametrize("seed", range(5))
def test_what_counts_as_clusters(seed):
    for X, y, *_ in (
        oversampled("jitter", seed),
        oversampled("blends", seed),
        windows(seed),
        windows(seed, 6, 30),
        windows(seed, 60, 2),
    ):
        assert kind_of_clusters(X, y)
    X, y, sources = windows(seed)
    mixed, sessions, plain = np.arange(120) // 2 % 2, np.arange(120) % 4, noise(120, 20, seed=seed)
    assert not kind_of_clusters(X, y, units=sources)
    assert not kind_of_clusters(X, mixed)
    assert not kind_of_clusters(plain + 3 * noise(4, 20)[sessions], sessions % 2, sessions=sessions)
    for effect in (0, 1, 20):
        assert not kind_of_clusters(plain + effect * noise(4, 20)[sessions], sessions)
        assert not kind_of_clusters(plain * (1 + effect * mixed[:, None]), mixed)
        assert not kind_of_clusters(
            plain + 9 * plain[:, :1] + effect * np.outer(mixed, noise(20)), mixed
        )


@pytest.mark.parametrize("seed", range(5))
def test_which_columns_give_the_label_away(seed):
    X, rng = noise(200, 8, seed=seed), np.random.default_rng(seed)
    plain, y = [f"f{n}" for n in range(8)], (X[:, 0] > 0).astype(int)

    def found(column, name, labels=y):
        return bool(giveaways(np.c_[column, X[:, 1:]], labels, [name, *plain[1:]]))

    assert found(X[:, 0], "f0")
    assert found(X[:, 0], "score", 2 * y + (rng.random(200) > 0.5))
    assert found(X[:, 0], "score", y ^ (np.arange(200) < 2))
    assert found(2 * rng.integers(9, size=200) + y, "age")
    assert not found(X[:, 0], "C3_mu")
    assert not found(noise(200, seed=9) + 8 * y, "f0")
    assert not found(noise(200, seed=9) + y, "score")


@pytest.mark.parametrize("n_trials", [30, 48, 100])
def test_a_strong_feature_that_separates_few_trials_is_kept(n_trials):
    y, names = np.arange(n_trials) % 2, ["f0", "f1", "f2"]
    tables = (noise(n_trials, 3, seed=seed) + np.outer(y, [4, 0, 0]) for seed in range(100))
    assert sum(bool(giveaways(X, y, names)) for X in tables) <= 1


def test_epochs_that_were_joined_class_by_class_have_no_honest_split():
    parts = [
        mne.make_fixed_length_epochs(cued(seed=n), 2, id=n, preload=True, verbose="error")
        for n in (1, 2)
    ]
    with warnings.catch_warnings(action="ignore"):
        both = mne.concatenate_epochs(parts, verbose="error")
    assert jaxsel.prepare(both)["subject"].caveats == (NO_HONEST_SPLIT,)


def test_metadata_can_hold_the_labels():
    epochs = epochs_of(cued(), metadata=pd.DataFrame({"hand": ["l", "l", "r"] * 10}))
    subject = jaxsel.prepare(epochs, {"input": {"label": "hand"}})["subject"]
    assert (subject.y.tolist(), subject.notes) == (["l", "l", "r"] * 10, ())


def test_a_promise_says_what_it_is_for(cli, refused, tmp_path):
    y, days = np.arange(120) % 2, np.arange(120) // 40
    path = written(tmp_path / "t.csv", noise(120, 20), y, day=days)
    _, output = selected(cli, path, "--protocol", "k-fold")
    assert f"{PROMISE} of the same sessions" in output
    for text in (output, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "To score one, give --group-by-session" in text
    _, output = selected(cli, path, "--protocol", "k-fold", "--group-by-session")
    assert (f"{PROMISE} of a new session" in output, "To score one" in output) == (True, False)
    _, output = selected(cli, path := written(tmp_path / "t.csv", noise(120, 20), y))
    assert (f"{PROMISE} of the same session:" in output, "To score one" in output) == (True, False)
    assert "names no sessions" in refused(
        "select", path, "--group-by-session", "-o", tmp_path / "o"
    )


def simulated_study(seed):
    """Return each recording's epochs, and a row of its origin for each trial. The classes mix, or
    belong to people, to sessions, or to the halves of each recording."""
    design, rng = ("mixed", "people", "sessions", "halves")[seed % 4], np.random.default_rng(seed)
    n_sessions, recordings, rows = (
        rng.choice([2, 4]) if design == "sessions" else 1 + seed // 4,
        {},
        [],
    )
    for person, session in np.ndindex(6 if design == "people" else 2, n_sessions):
        codes = {
            "mixed": rng.permutation(np.arange(24) % 2),
            "people": np.full(24, person % 2),
            "sessions": np.full(24, session % 2),
            "halves": np.arange(24) // 12,
        }[design]
        events = np.c_[300 * np.arange(1, 25), 0 * codes, 1 + codes]
        recordings[f"sub-{person}", str(session)] = mne.EpochsArray(
            1e-5 * rng.standard_normal((24, 4, 100)),
            mne.create_info(SITES, RATE, "eeg"),
            events,
            verbose="error",
        )
        rows += [(f"sub-{person}", session, onset / RATE, code) for onset, _, code in events]
    return recordings, pd.DataFrame(rows, columns=["subject", "session", "onset", "label"])


@pytest.mark.parametrize(
    "seed", [0, 3, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 4, 5, 6, 7))]
)
def test_files_objects_and_a_table_get_the_same_folds_and_warnings(cli, tmp_path, seed):
    recordings, origin = simulated_study(seed)
    (tmp_path / "files").mkdir()
    objects = {}
    for (person, session), epochs in recordings.items():
        saved(epochs, tmp_path / "files" / f"{person}_ses-{session}_epo.fif")
        objects.setdefault(person, {})[session] = [epochs]
    joined = mne.concatenate_epochs(list(recordings.values()), verbose="error")
    joined.metadata = origin[["subject", "session"]]
    for name, given in {"files": tmp_path / "files", "objects": objects, "joined": joined}.items():
        store = jaxsel.prepare(given, output=tmp_path / f"{name}.h5")
    X = np.vstack([subject.X for subject in store.values()])
    frame = pd.DataFrame(X, columns=store["sub-0"].feature_names)
    frame.join(origin).to_csv(tmp_path / "table.csv", index=False)
    found = []
    for name in ("files.h5", "objects.h5", "joined.h5", "table.csv"):
        # A subject of these two studies has a class in a single block, and so no sound score.
        protocol = "k-fold" if seed in (3, 6) else "auto"
        rows, _ = selected(cli, tmp_path / name, "--protocol", protocol)
        settings = jaxsel.report.load(tmp_path / "out").settings
        said = [settings[key] for key in ("caveats", "held_out", "n_sessions")]
        found.append((rows[["subject", "split", "held_out"]].to_numpy().tolist(), said))
    assert found[1:] == found[:1] * 3
    assert seed not in (3, 6) or "a single block" in found[0][1][0][0]
