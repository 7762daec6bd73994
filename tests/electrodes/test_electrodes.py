"""Selection without labels. Simulated signals share one shape: 2 subjects x 6 channels x 10 s."""

import functools
import itertools
import json

import jax
import jax.numpy as jnp
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import jaxsel
from benchmarks.real_data import emotiv
from benchmarks.speed.plain_electrodes import FAMILIES, PlainCost, sources_of
from jaxsel.data.recipes.recipe import Recipe, recipe_from
from jaxsel.data.signals.excerpts import Span, read_excerpts, with_paper_defaults
from jaxsel.data.sources.files import Files, sort_files
from jaxsel.electrodes.basis import bases_of
from jaxsel.electrodes.cost import SharedCosts, Terms, make_study
from jaxsel.electrodes.features import checked_combinations, features_of
from jaxsel.electrodes.infomax import find_sources
from jaxsel.search.memo import Memo

NAMES = ["F3", "F4", "C3", "C4", "O1", "O2"]
COMBINATIONS = tuple(checked_combinations(["all", "hjorth+psd"]))
SUBSETS = list(itertools.combinations(range(6), 3))
QUICK = {"rate": 128, "channels": NAMES, "features": ["all", "hjorth+psd"], "population": 7}
OPTIONS = "--count", 3, "--features", "all", "--features", "psd+hjorth", "--population", 7


def mixture(seed, n_samples=1280):
    """Bursts with spectra of their own, and how they are mixed."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((6, n_samples))
    poles = np.linspace(-0.5, 0.7, 6)
    sources = [scipy.signal.lfilter([1], [1, -a], x) for a, x in zip(poles, noise, strict=True)]
    bursts = np.repeat(np.exp(0.8 * rng.standard_normal((6, n_samples // 8))), 8, axis=1)
    mixing = np.eye(6) + 0.5 * rng.standard_normal((6, 6))
    return 1e-5 * mixing @ (sources * bursts), mixing


SIGNALS = np.array([mixture(seed)[0] for seed in (0, 1)])


def unmixed(signals):
    basis = jax.tree.map(lambda leaf: leaf[0], bases_of(signals[None], 128))
    rows, converged = jax.jit(find_sources)(basis.electrodes, basis.whitened)
    assert converged
    return np.asarray(rows) @ basis.whitened


def terms_of(signals, subsets, combinations=COMBINATIONS):
    study, n_unconverged = make_study(signals, 128, combinations)
    is_on = np.array([np.isin(range(signals.shape[1]), subset) for subset in subsets])
    terms = jax.jit(SharedCosts.terms, static_argnums=2)(study, is_on, len(subsets[0]))
    assert n_unconverged == terms.n_unconverged.sum() == 0
    return jax.device_get(terms)


def amari_distance(matrix):
    sizes = np.abs(matrix)
    spreads = [(sizes.sum(axis) / sizes.max(axis) - 1).mean() for axis in (0, 1)]
    return np.mean(spreads) / (len(matrix) - 1)


@pytest.mark.parametrize("seed", range(4))
def test_infomax_unmixes_known_sources_as_mne_does(seed):
    signals, mixing = mixture(seed)
    sources = unmixed(signals)
    centred = signals - signals.mean(axis=1, keepdims=True)
    assert amari_distance(sources @ np.linalg.pinv(centred) @ mixing) < 0.04
    assert amari_distance(np.linalg.inv(np.linalg.cholesky(np.cov(signals))) @ mixing) > 0.15
    # Equal in sign and scale too, since both follow one rule.
    assert (sources @ sources_of(signals).T / 1280).max(axis=1) == pytest.approx(1, abs=2e-3)


def test_features_equal_those_of_recipes():
    basis = bases_of(SIGNALS, 128)
    ours = jax.jit(lambda basis: features_of(basis.electrodes, basis, set(FAMILIES)))(basis)
    centred = SIGNALS - SIGNALS.mean(axis=2, keepdims=True)
    scaled = centred / np.median(centred.std(axis=2), axis=1)[:, None, None]
    for name, family in FAMILIES.items():
        values = family.compute(scaled, 128).values
        expected = values / np.abs(values).max(axis=2, keepdims=True)
        np.testing.assert_allclose(ours[name], expected, atol=1e-4, err_msg=name)


def test_both_terms_equal_the_plain_ones():
    ours = terms_of(SIGNALS, SUBSETS)
    for column, families in enumerate(COMBINATIONS):
        information, correlation = PlainCost(SIGNALS, 128, families).terms(SUBSETS[::9]).T
        np.testing.assert_allclose(ours.information[::9, column], information, rtol=1e-4)
        np.testing.assert_allclose(ours.correlation[::9, column], correlation, rtol=0.01)
    published = Terms(np.float64(13.7654), np.float64(275.273), 0)
    assert published.costs == pytest.approx(0.035)


@pytest.mark.slow
def test_the_cost_equals_the_plain_one_on_emotiv(data):
    signals, subsets = emotiv()[:1], [(0, 3, 6, 8, 11), (1, 2, 4, 7, 13)]
    assert signals.shape == (1, 14, 3840)
    ours = terms_of(signals, subsets, COMBINATIONS[:1])
    expected = PlainCost(signals, 128).terms(subsets)
    np.testing.assert_allclose(ours.information[:, 0], expected[:, 0], rtol=1e-3)
    np.testing.assert_allclose(ours.correlation[:, 0], expected[:, 1], rtol=0.03)


def test_a_subset_has_one_cost_whatever_the_units_order_and_batch():
    order = np.array([4, 2, 0, 5, 1, 3])
    moved = [np.flatnonzero(np.isin(order, subset)) for subset in SUBSETS[::-1]]
    other = terms_of(1e6 * SIGNALS[::-1, order] + 4200, moved)
    np.testing.assert_allclose(other.costs[::-1], terms_of(SIGNALS, SUBSETS).costs, atol=0.01)


@pytest.mark.parametrize("fault", ["average reference", "bridge"])
def test_dependent_channels_give_fewer_sources_and_finite_costs(fault):
    signals = SIGNALS - SIGNALS.mean(axis=1, keepdims=True)
    if fault == "bridge":
        signals = SIGNALS[:, [0, 0, 2, 3, 4, 5]]
    assert unmixed(signals[0]).any(axis=1).sum() == 5
    assert np.isfinite(terms_of(signals, SUBSETS).costs).all()
    found = jaxsel.select_electrodes(signals, 3, optimizer="exhaustive", **QUICK)
    assert "1: the 6 channels hold only 5 sources" in found.notes
    assert any("bridged: F3 and F4" in note for note in found.notes) == (fault == "bridge")
    assert found.patterns("1").shape == (5, 6)


def test_the_memo_scores_each_wanted_subset_once():
    worth = 2.0 ** np.arange(40) % 1009

    def score(is_on):
        return {"value": is_on @ jnp.float32(worth)}

    including = jax.jit(lambda memo, *batch: memo.including(*batch, score, 3))
    rng, seen = np.random.default_rng(0), set()
    pool = rng.random((25, 40)) < 0.3
    pool[1] = pool[0] ^ (np.arange(40) == 39)
    memo = Memo.empty(25, 40, {"value": np.float32(0)})
    for _ in range(12):
        rows, is_wanted = rng.integers(25, size=8), rng.random(8) < 0.7
        memo = including(memo, pool[rows], is_wanted)
        seen |= set(rows[is_wanted])
        assert memo.n_used == len(seen)
    kept = pool[sorted(seen)]
    np.testing.assert_array_equal(memo.recall(kept)["value"], kept @ worth)
    assert jax.device_get(memo).values_of(kept[3])["value"] == kept[3] @ worth


@functools.cache
def searched():
    optimizers = ["abc-asf", "bpso", "exhaustive"]
    return jaxsel.select_electrodes(
        SIGNALS, 3, optimizer=optimizers, max_evaluations=210, seeds=2, **QUICK
    )


@pytest.mark.slow
def test_searches_reach_the_optimum_and_share_what_they_scored():
    table, terms = searched().table, terms_of(SIGNALS, SUBSETS)
    assert len(table) == 12
    assert table.n_scored.sum() == len(SUBSETS)
    assert set(table.n_evaluations) == {210, len(SUBSETS)}
    for column, (_, runs) in enumerate(table.groupby("features", sort=False)):
        best = terms.costs[:, column].argmin()
        assert runs.electrodes.tolist() == [[NAMES[n] for n in SUBSETS[best]]] * 6
        np.testing.assert_allclose(runs.cost, terms.costs[best, column], atol=1e-3)
    np.testing.assert_allclose(table.cost, 20 * table.information - table.correlation)
    np.testing.assert_allclose(
        table.cost_per_term, 20 * table.information / 12 - table.correlation / 36
    )
    chosen, scores = np.isin(NAMES, table.electrodes[0]), []
    for signals in scipy.stats.zscore(SIGNALS, axis=2):
        fitted = np.linalg.lstsq(signals[chosen].T, signals.T)[0].T @ signals[chosen]
        scores.append(1 - np.mean((signals - fitted) ** 2))
    assert table.explained[0] == pytest.approx(np.mean(scores))


@pytest.mark.slow
def test_patterns_are_the_mixing_matrix():
    patterns = searched().patterns("1")
    assert amari_distance(np.linalg.inv(patterns.T) @ mixture(0)[1]) < 0.05
    assert searched().patterns("2", ["C3", "O1"]).shape == (2, 6)


def with_channel(index, values):
    signals = SIGNALS.copy()
    signals[1, index] = values
    return signals


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"count": 7}, "count is 7, but there are only 6 channels"),
        ({"count": []}, "count holds no number"),
        ({"signals": with_channel(2, 3.0)}, "subject 2: channel C3 is flat"),
        ({"signals": with_channel(4, np.nan)}, "subject 2: channel O1 is NaN"),
        ({"signals": SIGNALS[..., :256]}, "2 s are too short for the ICA of 6 channels"),
        ({"signals": [SIGNALS[0], SIGNALS[1, :5]]}, r"shapes are \(6, 1280\), \(5, 1280\)"),
        ({"rate": 50}, "need a rate above"),
        ({"features": "psd+hjort"}, "did you mean 'hjorth'"),
        ({"channels": NAMES[:5]}, "6 distinct names"),
        ({"optimizer": "exhaustive", "max_evaluations": 9}, "3 of 6 electrodes: .* below the 20"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        jaxsel.select_electrodes(**{"signals": SIGNALS, "count": 3} | QUICK | changes)


def test_each_gives_all_fifteen_combinations():
    assert len(checked_combinations(["each", "all"])) == 15


def saved(path, signals, names=NAMES, annotations=None):
    raw = mne.io.RawArray(signals, mne.create_info(names, 128, "eeg"), verbose="error")
    raw.set_annotations(annotations).save(path, verbose="error")
    return path


def test_the_command_writes_tables_and_maps(cli, tmp_path):
    names = [*NAMES[:5], "=$O2_$"]
    files = [
        saved(tmp_path / "a.fif", SIGNALS[0], names),
        saved(tmp_path / "b.fif", np.tile(SIGNALS[1, ::-1], 2), names[::-1]),
    ]
    out = tmp_path / "out"
    status, output, _ = cli("electrodes", *files, *OPTIONS, "--optimizer", "exhaustive", "-o", out)
    assert status == 0
    assert "cut to the 10 s that a has" in output
    results, selected = (pd.read_csv(out / name) for name in ("results.csv", "selected.csv"))
    assert {"count", "optimizer", "seed", "cost", "electrodes"} <= set(results)
    assert f"{results.cost[0]:.1f}" in output
    kept = selected.query("selected and features == 'hjorth+psd'").electrode.str.lstrip("'")
    assert "; ".join(kept) == results.electrodes[1].lstrip("'")
    assert "'=$O2_$" in set(selected.electrode)
    for name in ("electrodes.png", "sources.png"):
        assert (out / name).read_bytes().startswith(b"\x89PNG")
    assert json.loads((out / "settings.json").read_text())["settings"]["seconds"] == 10


def excerpt(paths, recipe=None, **span):
    recipe = with_paper_defaults(recipe_from(recipe) if recipe else Recipe())
    return read_excerpts(sort_files(paths, Files())[0], recipe, Span(**span))


def test_excerpts_are_filtered_matched_by_name_and_free_of_bad_spans(tmp_path):
    signals = mixture(2, 128 * 40)[0]
    marks = mne.Annotations([3, 20, 30], [2, 0, 0], ["BAD_blink", "go", "stop"])
    files = (
        saved(tmp_path / "a.fif", signals, annotations=marks),
        saved(tmp_path / "b.fif", signals[::-1], NAMES[::-1]),
    )
    sections = scipy.signal.ellip(3, 1, 50, [4, 30], "bandpass", fs=128, output="sos")
    expected = scipy.signal.sosfiltfilt(sections, signals)
    found = excerpt(files, skip=2).signals
    np.testing.assert_allclose(found["b"], expected[:, 256 : 256 + 3840], atol=1e-7)
    np.testing.assert_allclose(found["a"][:, 128:], expected[:, 640 : 640 + 3712], atol=1e-7)
    trials = excerpt(files[:1], {"epochs": {"start": 0, "stop": 6}}, events=["stop"]).signals
    np.testing.assert_allclose(trials["a"], expected[:, 30 * 128 : 36 * 128], atol=1e-7)


def test_many_channels_take_a_longer_excerpt(data):
    found = excerpt([data / "physionet" / "S001" / "S001R04.edf"])
    assert found.signals["S001R04"].shape == (64, 96 * 128)


def test_the_command_refuses_bad_input(refused, tmp_path):
    good = saved(tmp_path / "good.fif", SIGNALS[0])
    (tmp_path / "table.csv").write_text("a,b,label\n1,2,x\n3,4,y\n")
    cases = {
        "other.fif: it lacks O2, which": [
            saved(tmp_path / "other.fif", SIGNALS[0], [*NAMES[:5], "Pz"])
        ],
        "short.fif: 3 s are too short": [saved(tmp_path / "short.fif", SIGNALS[0, :, :384])],
        "flat.fif: channel C3 is flat": [saved(tmp_path / "flat.fif", with_channel(2, 1e-5)[1])],
        "table.csv: this is a table of features": [tmp_path / "table.csv"],
        "good.fif: --count is 7, but it has 6 channels": ["--count", "2-7"],
        "--count takes numbers": ["--count", "5-3"],
        "good.fif: 11 s are wanted, but only 10": ["--seconds", 11],
        "unknown subject 'x'": ["--draw", "x"],
        "did you mean 'abc-asf'": ["--optimizer", "abcasf"],
    }
    for message, more in cases.items():
        assert message in refused("electrodes", good, *OPTIONS, *more, "-o", tmp_path / "out")
    (tmp_path / "sources.png").write_text("mine")
    assert "not overwritten" in refused("electrodes", good, *OPTIONS, "-o", tmp_path)
