"""Channel selection with labels: the ladder of sizes, shared montages, and their maps."""

import dataclasses
import functools

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxsel
from jaxsel.cli.prepare import prepare
from jaxsel.data.signals.preprocessing import Preprocessing
from jaxsel.data.signals.spatial import standard_montage
from jaxsel.data.store import write_store
from jaxsel.report.scalp import Scalp, seen_from_above, standard_places
from jaxsel.selection.designs import SharedDesign
from jaxsel.selection.sizes import smallest_good_enough
from tests.helpers import SIMULATED_RECIPE, plan_for, planted, quick

CHANNELS = ["F3", "C3", "Cz", "C4", "P4", "Oz"]
# With 8 folds, 42 and 48 trials pad to one shape, and compile once.
OPTIONS = "--classifier", "csp-lda", "--by", "channel", "--folds", 8, "--inner-cv", 3
OPTIONS += "--optimizer", "bpso", "--population", 10, "--max-evaluations", 121, "--count", "1-3,6"


def selector():
    settings = {"population": 10, "max_evaluations": 121, "cv": 3, "sizes": [1, 2, 3, 6]}
    return jaxsel.Selector("bpso", "csp-lda", feature_groups=CHANNELS * 2, **settings)


@pytest.fixture(scope="module")
def store(recordings, tmp_path_factory):
    folder = tmp_path_factory.mktemp("covariances")
    more = "[covariances]\nbands = { mu = [8, 13], beta = [16, 26] }\n"
    more += f"[preprocessing]\nchannels = {CHANNELS}"
    (folder / "recipe.toml").write_text(SIMULATED_RECIPE + more)
    prepare(folder / "features.h5", recordings, folder / "recipe.toml")
    return folder / "features.h5"


@functools.cache
def fitted(store):
    subject = jaxsel.load(store)["A"]
    return subject, selector().fit(subject.covariances, subject.y)


@pytest.mark.slow
def test_each_size_is_searched_and_the_smallest_good_one_is_kept(store):
    subject, found = fitted(store)
    front = found.front_
    assert front["size"].tolist() == [1, 2, 3, 6]
    assert [len(each) for each in front.features] == [2, 4, 6, 12]
    assert found.n_evaluations_ == found.history_.evaluations.iloc[-1] == 121
    scores = np.vstack(
        [
            jaxsel.score_subsets(
                subject.covariances, subject.y, [row], classifier="csp-lda", cv=found.splits_
            )
            for row in front.weights
        ]
    )
    means, errors = scores.mean(axis=1), scores.std(axis=1, ddof=1) / np.sqrt(3)
    np.testing.assert_allclose(front.standard_error, errors)
    expected = np.argmax(means >= means.max() - errors[means.argmax()] - 1e-9)
    assert front.chosen.tolist() == [row == expected for row in range(4)]
    np.testing.assert_array_equal(found.weights_, front.weights[expected])
    assert found.search_score_ == means[expected]
    # The difference of C3 and C4 is alike for both hands, so a pair needs one and a reference.
    assert len({CHANNELS[column % 6] for column in front.features[1]} & {"C3", "C4"}) == 1


def test_the_one_standard_error_rule():
    costs = np.array([[0.4, 0.24, 0.21, 0.2, 0.3], [np.nan, 0.3, 0.2, 0.2, 0.2]])
    assert smallest_good_enough(costs, np.array([[0.05], [0]])).tolist() == [1, 2]
    by_size = np.array([[0.3, 0, 0, 0.05, 0], [np.nan, 0, 0, 0, 0]])
    assert smallest_good_enough(costs, by_size).tolist() == [0, 2]


def test_a_model_takes_whole_or_kept_covariances(store, tmp_path):
    subject, found = fitted(store)
    on, X = found.support_[:6], subject.covariances
    np.testing.assert_array_equal(found.transform(X), X[:, :, on][..., on])
    found.save(tmp_path / "m.npz")
    model = jaxsel.load_model(tmp_path / "m.npz")
    for given in (X, found.transform(X)):
        np.testing.assert_allclose(model.predict_proba(given), found.predict_proba(X), atol=1e-6)
        assert model.was_trained_on(given).all()
    with pytest.raises(ValueError, match="X holds 1 bands of 6 channels"):
        model.predict(X[:, 0])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [1, 2, 3, 4, 6, 8, 12, 16, 32, 40]),
        ({"max_features": 7}, [1, 2, 3, 4, 5, 6, 7]),
        ({"keep_features": range(5), "max_features": 10}, [5, 6, 8, 10]),
        ({"initial_features": range(9), "min_features": 7, "max_features": 12}, [7, 8, 9, 12]),
        ({"genome": "indices", "max_features": 5}, None),
        ({"optimizer": "k-best", "max_features": 2}, [1, 2]),
        ({"optimizer": "pca"}, None),
    ],
)
def test_automatic_sizes_follow_the_constraints(settings, expected):
    plan = plan_for(quick(sizes="auto", **settings), *planted())
    assert plan.sizes == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sizes": 41}, "a subset of 41 is asked for, but 1 to 40"),
        ({"sizes": [0]}, "at least 1"),
        ({"sizes": "all"}, "'auto' or whole numbers"),
        ({"sizes": range(1, 30), "max_evaluations": 20}, "one for each size"),
        ({"sizes": [1, 2], "optimizer": "exhaustive", "max_evaluations": 800}, "at least 820"),
        ({"sizes": [2], "initial_features": [0]}, "holds 1, which is none of the sizes"),
        ({"sizes": 2, "optimizer": "pca"}, "cannot try others"),
    ],
)
def test_bad_sizes_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        quick(**settings).fit(*planted())


def test_select_gives_the_curve_a_map_and_a_model(cli, refused, store, recordings, tmp_path):
    status, output, _ = cli("select", store, *OPTIONS, "--subject", "A", "-o", tmp_path)
    assert status == 0
    curve, results = (pd.read_csv(tmp_path / name) for name in ("curve.csv", "results.csv"))
    np.testing.assert_allclose(curve.query("chosen").held_out, results.held_out)
    np.testing.assert_allclose(curve.query("size == 6").held_out, results.baseline)
    assert f"{curve.query('size == 2').held_out.mean():.1%}" in output
    assert (tmp_path / "electrodes.png").read_bytes().startswith(b"\x89PNG")

    decisions = fitted(store)[1].decision_function(jaxsel.load(store)["B"].covariances)
    calibrator = jaxsel.load_model(tmp_path / "models" / "A.npz").predictor.calibrator
    expected = calibrator.probabilities(decisions[None])[:, 0]
    other = dataclasses.replace(jaxsel.load(store)["B"], name="A")
    write_store(tmp_path / "b.h5", [(other, "")], jaxsel.load(store).recipe)
    for files in (recordings[3:], [tmp_path / "b.h5"]):
        assert cli("predict", tmp_path, *files, "-o", tmp_path / "p.csv")[0] == 0
        np.testing.assert_allclose(pd.read_csv(tmp_path / "p.csv").p_left, expected, atol=1e-4)
    assert "needs a recording" in refused("predict", tmp_path, tmp_path / "curve.csv")


@pytest.mark.slow
def test_covariances_leave_a_laplacian_out_but_a_model_with_it_still_predicts(
    cli, recordings, tmp_path, monkeypatch
):
    def prepared(name, reference, files=recordings[:1]):
        more = f'[covariances]\n[preprocessing]\nreference = "{reference}"'
        (tmp_path / "recipe.toml").write_text(SIMULATED_RECIPE + more)
        prepare(tmp_path / name, files, tmp_path / "recipe.toml")
        return jaxsel.load(tmp_path / name)["A"]

    new, plain = prepared("new.h5", "laplacian"), prepared("plain.h5", "average")
    np.testing.assert_allclose(new.covariances, plain.covariances, atol=1e-16)
    assert np.abs(new.X - plain.X).max() > 0.1

    with monkeypatch.context() as patch:  # As the first release stored them.
        patch.setattr(Preprocessing, "for_covariances", lambda *_: None)
        prepared("training.h5", "laplacian", recordings[1:3])
        prepared("old.h5", "laplacian")
    options = "--classifier", "csp-lda", "--with", "reference=none", "--optimizer", "k-best"
    cli("select", tmp_path / "training.h5", *options, "--folds", 2, "-o", tmp_path)
    chances = []
    for file in (tmp_path / "old.h5", tmp_path / "new.h5", recordings[0]):
        assert cli("predict", tmp_path, file, "-o", tmp_path / "p.csv")[0] == 0
        chances.append(pd.read_csv(tmp_path / "p.csv").p_left)
    np.testing.assert_allclose(chances[1:], 2 * chances[:1], atol=1e-3)


@pytest.mark.slow
def test_a_shared_montage_is_scored_on_subjects_left_out(cli, store, tmp_path, monkeypatch):
    a, b = jaxsel.load(store).values()
    # The third has its rhythms at F3 and Oz, and lists its channels backwards.
    moved = [1, 0, 2, 5, 4, 3][::-1]
    c = dataclasses.replace(
        b.in_order(b.feature_names[::-1]),
        name="C",
        covariances=b.covariances[:, :, moved][..., moved],
    )
    write_store(tmp_path / "f.h5", [(each, "") for each in (a, b, c)], {})
    searches, refit = {}, SharedDesign.refit

    def recorded(design, found):
        (searched,) = design.batch.runs.members.searched
        names = "".join(design.batch.names[place] for place in searched if place >= 0)
        refitted = refit(design, found)
        searches[names] = refitted.choices
        return refitted

    monkeypatch.setattr(SharedDesign, "refit", recorded)
    options = *OPTIONS, "--shared", "--with", "reference=none"
    assert cli("select", tmp_path / "f.h5", *options, "-o", tmp_path)[0] == 0
    assert set(searches) == {"AB", "AC", "BC", "ABC"}
    results = pd.read_csv(tmp_path / "results.csv").groupby("subject").mean(numeric_only=True)
    expected = [searches[names].search_score.item() for names in ("BC", "AC", "AB")]
    np.testing.assert_allclose(results.search_score, expected)
    # The search's own mean over subjects is that of each subject scored alone.
    front = searches["ABC"].chosen.front
    np.testing.assert_allclose(front["score"], front["accuracy"], atol=1e-5)
    pairs = pd.read_csv(tmp_path / "curve.csv").query("size == 2 and subject == 'C'")
    assert pairs.held_out.mean() < 0.7 < results.baseline["C"]
    kept = pd.read_csv(tmp_path / "selected.csv").query("selected").groupby("subject").feature
    assert kept.agg(tuple).nunique() == 1
    assert len(list((tmp_path / "models").iterdir())) == 3


def test_select_refuses_what_cannot_be_shared(refused, store, simulated_store, tmp_path):
    a, b = jaxsel.load(store)["A"], jaxsel.load(simulated_store)["B"]
    write_store(tmp_path / "f.h5", [(a, ""), (b, "")], {})
    cases = {
        "subject A lacks Fp1": [tmp_path / "f.h5", "--shared"],
        "needs at least two": [store, "--shared", "--subject", "A"],
        "needs an optimizer": [store, "--shared", "--optimizer", "k-best"],
        "subject A: there are no covariances": [simulated_store, "--classifier", "csp-lda"],
        "a subset of 7 is asked for, but 1 to 6": [store, "--count", 7],
    }
    for message, options in cases.items():
        assert message in refused("select", *options, "--by", "channel", "-o", tmp_path / "out")


def drawn(channels, positions=None):
    axes = Figure().add_subplot()
    shares = np.linspace(0, 1, len(channels))
    Scalp(channels, positions).draw_selection(axes, shares, shares >= 0)
    axes.figure.draw_without_rendering()
    every = [axes, *axes.child_axes]
    bars = [
        label.get_text() for each in every if each.containers for label in each.get_xticklabels()
    ]
    return {text.get_text(): text.get_position() for each in every for text in each.texts}, bars


def test_the_standard_positions_and_their_projection_are_mnes():
    montage = standard_montage()
    info = mne.create_info(montage.ch_names, 1, "eeg").set_montage(montage)
    centre = mne.bem.fit_sphere_to_headshape(info, "eeg", "m", verbose="error")[1]
    places = np.array([standard_places()[name.casefold()] for name in montage.ch_names])
    for channel, place in zip(info["chs"], places, strict=True):
        direction = channel["loc"][:3] - centre
        assert direction @ place > 0.9999 * np.linalg.norm(direction) * np.linalg.norm(place)
        channel["loc"][:3] = place
    axes = Figure().add_subplot()
    mne.viz.plot_sensors(mne.pick_info(info, range(80)), axes=axes, show=False, sphere=0.095)
    np.testing.assert_allclose(seen_from_above(places[:80]), axes.collections[0].get_offsets())


def test_electrodes_are_drawn_where_they_lie_and_the_others_as_bars():
    places, bars = drawn(["C3", "FPZ", "C4", "$aux^$", "Oz", "T7", "T3"])
    assert places["T7"][0] < places["C3"][0] < 0 < places["C4"][0]
    assert places["Oz"][1] < places["C3"][1] < places["FPZ"][1]
    assert bars == ["$aux^$", "T3"]
    assert drawn(["Ch1", "Ch2"]) == ({}, ["Ch1", "Ch2"])


def test_a_recordings_own_positions_reach_the_map(recordings, tmp_path):
    raw = mne.io.read_raw_fif(recordings[0], verbose="error").pick(["C3", "Cz", "C4"])
    raw.rename_channels({"C3": "E1", "Cz": "E2", "C4": "E3"})
    own = {"E1": [-0.06, 0, 0.06], "E2": [0, 0, 0.09], "E3": [0.06, 0, 0.06]}
    raw.set_montage(mne.channels.make_dig_montage(own, coord_frame="head"))
    raw.save(tmp_path / "a.fif", verbose="error")
    prepare(tmp_path / "f.h5", [tmp_path / "a.fif"])
    subject = jaxsel.load(tmp_path / "f.h5")["a"]
    places, bars = drawn(subject.channel_names, subject.positions)
    assert places["E1"][0] < places["E2"][0] < places["E3"][0]
    assert not bars
