import numpy as np
import pandas as pd
import pytest
import scipy.stats
from packaging.version import Version

import jaxsel
from jaxsel import stats
from jaxsel.evaluation.shuffles import shuffled
from jaxsel.results.histories import mean_history
from jaxsel.selection.trials import checked_trials


def scores(seed, n_subjects=12, n_methods=4):
    rng = np.random.default_rng(seed)
    values = rng.normal(0.7, 0.05, (n_subjects, n_methods)) + rng.normal(0, 0.1, (n_subjects, 1))
    return pd.DataFrame(values + 0.02 * np.arange(n_methods), columns=list("abcdef")[:n_methods])


def runs(n_subjects, n_seeds=3, n_folds=5, seed=0):
    levels = range(n_subjects), ["a", "b"], range(n_seeds), range(n_folds)
    names = ["subject", "optimizer", "seed", "fold"]
    table = pd.MultiIndex.from_product(levels, names=names).to_frame(index=False)
    values = np.random.default_rng(seed).binomial(20, 0.7, (3, len(table))) / 20
    table[["held_out", "baseline", "search_score"]] = values.T
    return table.assign(split=table.seed * n_folds + table.fold, n_train=80, n_test=20)


def test_friedman_gives_the_known_value_for_the_ranks_of_the_lade_paper():
    # Six rows whose mean ranks are those that its table's rows give.
    ranks = [[2, 3, 4, 1], [1, 3, 4, 2], [3, 1, 2, 4], [1, 2, 4, 3], [1, 2, 4, 3], [1, 2, 4, 3]]
    test = stats.friedman(-pd.DataFrame(ranks))
    np.testing.assert_allclose(test.ranks, [1.5, 2.167, 3.667, 2.667], atol=1e-3)
    assert (test.statistic, test.pvalue) == pytest.approx((9.0, 0.0293), abs=5e-5)
    assert test.iman_davenport == pytest.approx(5 * 9 / (6 * 3 - 9))
    assert test.iman_davenport_pvalue == pytest.approx(scipy.stats.f.sf(5, 3, 15))
    # 2.569 is the tabulated q for four methods.
    assert test.critical_difference == pytest.approx(2.569 * np.sqrt(20 / 36), abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_friedman_matches_scipy_with_ties_and_gaps(seed):
    frame = scores(seed).round(1)
    frame.iloc[3, 1] = np.nan
    test, whole = stats.friedman(frame), frame.dropna()
    assert test.n == 11
    assert test[:2] == pytest.approx(tuple(scipy.stats.friedmanchisquare(*whole.T.values)))
    gaps = np.abs(test.ranks.values[:, None] - test.ranks.values)
    np.testing.assert_array_equal(test.nemenyi < 0.05, gaps > test.critical_difference)


def test_a_unanimous_order_has_its_exact_chance():
    assert stats.friedman([[3, 2, 1]] * 3).iman_davenport_pvalue == pytest.approx(1 / 36)


@pytest.mark.parametrize("seed", range(3))
def test_paired_tests_match_scipy(seed):
    frame = scores(seed)
    table = stats.paired_tests(frame)
    assert len(table) == 6
    for row in table.itertuples():
        first, second = frame[row.first], frame[row.second]
        t = scipy.stats.ttest_rel(first, second)
        assert (row.t, row.p) == pytest.approx((t.statistic, t.pvalue))
        assert (row.low, row.high) == pytest.approx(tuple(t.confidence_interval()))
        assert row.cohen_d == pytest.approx(t.statistic / np.sqrt(12))
        assert row.wilcoxon_p == pytest.approx(scipy.stats.wilcoxon(first, second).pvalue)
        above = scipy.stats.wilcoxon(first, second, alternative="greater").statistic
        assert row.rank_biserial == pytest.approx(2 * above / 78 - 1)
    np.testing.assert_array_equal(table.p_holm, stats.holm(table.p))
    assert stats.paired_tests(frame, "c").second.tolist() == ["a", "b", "d"]


def test_holm():
    found = stats.holm([0.04, np.nan, 0.01, 0.03, 0.6, 0.9])
    np.testing.assert_allclose(found, [0.12, np.nan, 0.05, 0.12, 1, 1])


def test_t_tests():
    values = scores(0).a
    expected = scipy.stats.ttest_1samp(values, 0.65)
    found = stats.one_sample_t(values, 0.65)
    assert (found.statistic, found.pvalue) == pytest.approx((expected.statistic, expected.pvalue))
    corrected = stats.corrected_t(values, 0.25, 0.65)
    assert corrected.statistic == pytest.approx(found.statistic / np.sqrt(1 + 12 * 0.25))


def test_seeds_and_folds_are_never_counted_as_independent():
    table = runs(6).assign(n_train=8000, n_test=2000)
    means = table.groupby(["subject", "optimizer"]).held_out.mean().unstack()
    expected = scipy.stats.ttest_rel(means.a, means.b).pvalue
    assert stats.compare(table).p[0] == pytest.approx(expected)
    interval = scipy.stats.ttest_1samp(means.a, 0).confidence_interval()
    summary = stats.summarize(table)
    assert summary.loc["a", ["held_out_low", "held_out_high"]].tolist() == pytest.approx(interval)
    for own in (table, table[table.subject == 0]):
        repeated = pd.concat([own.assign(seed=own.seed + 3 * k) for k in range(9)])
        for function in (stats.summarize, stats.compare):
            pd.testing.assert_frame_equal(function(repeated.reset_index()), function(own))


def test_one_subject_gets_the_corrected_test_and_one_split_its_trials():
    table = runs(1)
    gaps = np.subtract(*table.held_out.to_numpy().reshape(2, -1))
    t = gaps.mean() / np.sqrt((1 / 15 + 20 / 80) * gaps.var(ddof=1))
    assert stats.compare(table).t[0] == pytest.approx(t)
    single = runs(1, 1, 1).assign(held_out=0.9, baseline=0.5)
    row = stats.summarize(single).loc["a"]
    interval = scipy.stats.binomtest(18, 20).proportion_ci()
    assert (row.unit, row.held_out_low) == ("trials", pytest.approx(interval.low))
    assert row.gain_p == pytest.approx(2 * scipy.stats.fisher_exact([[18, 10], [2, 10]]).pvalue)


def test_guessing_rarely_passes_the_chance_level():
    for n_trials, share in ((45, 0.5), (90, 0.25), (293, 0.6)):
        right = round(stats.chance_level(n_trials, share) * n_trials)
        law = scipy.stats.binom(n_trials, share)
        assert law.sf(right) <= 0.05 < law.sf(right - 1)
    assert stats.permutation_pvalue(0.1 + 0.2, [0.3, 0.2, 0.1]) == 0.5


def test_stability_is_the_mean_overlap_beyond_chance_and_its_interval_the_jackknife():
    rng = np.random.default_rng(0)
    masks = np.argsort(np.argsort(rng.random((30, 40)) + (np.arange(40) > 5) * 0.5)) < 8
    overlaps = (masks @ masks.T.astype(int))[np.triu_indices(30, 1)]
    assert stats.stability(masks).value == pytest.approx((overlaps.mean() - 1.6) / (8 - 1.6))
    masks = rng.random((400, 30)) < np.linspace(0, 0.9, 30) ** 2
    left_out = [stats.stability(np.delete(masks, row, 0)).value for row in range(400)]
    found = stats.stability(masks)
    assert found.high - found.value == pytest.approx(1.96 * np.sqrt(399 * np.var(left_out)), 0.02)
    assert stats.stability([[1, 0, 1]] * 3) == (1, 1, 1)


def test_selection_frequency():
    table = pd.DataFrame({"channel": list("ccdd"), "band": list("xyxy"), "optimizer": "de"})
    table["frequency"] = [1, 0.5, 0, 0.1]
    assert stats.selection_frequency(table, "channel").de.to_dict() == {"c": 0.75, "d": 0.05}
    assert stats.selection_frequency(table, "band").de.to_dict() == {"x": 0.5, "y": 0.3}


@pytest.mark.parametrize(
    ("function", "given", "message"),
    [
        (stats.friedman, scores(0, 5, 2), "at least 3 methods"),
        (stats.friedman, scores(0, 1), "at least 2 subjects"),
        (stats.friedman, np.ones((4, 3)), "all methods tie"),
        (stats.paired_tests, scores(0, 1), "at least 2 subjects"),
        (stats.one_sample_t, [0.1 + 0.2, 0.3], "all values are equal"),
        (stats.stability, np.ones((5, 3)), "keeps everything"),
        (stats.stability, [[1, 0], [0, 1]], "at least 3 subsets"),
    ],
)
def test_what_is_undefined_says_why(function, given, message):
    with pytest.raises(stats.Undefined, match=message):
        function(given)


@pytest.mark.parametrize("number", range(1, 6))
def test_shuffles_stay_within_groups_and_sides(number):
    y, groups, is_test = np.arange(48) % 3 // 2, np.arange(48) // 8, np.arange(48) >= 36
    trials = checked_trials(np.ones((48, 1)), y, groups)
    labels = shuffled(trials, is_test, number, [0]).labels
    assert (labels != y).any()
    sums = pd.DataFrame({"real": y, "shuffled": labels}).groupby([groups, is_test]).sum()
    np.testing.assert_array_equal(sums.real, sums.shuffled)
    pure = checked_trials(np.ones((48, 1)), np.arange(48) // 2 % 2, np.arange(48) // 2)
    swapped = shuffled(pure, None, number, [0]).labels
    assert (swapped != pure.labels).any()
    assert (swapped.sum(), (swapped[::2] == swapped[1::2]).all()) == (24, True)


def test_a_search_that_has_stopped_keeps_its_cost():
    courses = [np.array([[10, 20], [0.5, 0.4]]), np.array([[10, 20, 30], [0.3, 0.6, 0.1]])]
    assert mean_history(courses)["best_cost"].tolist() == [0.4, 0.35, 0.25]


@pytest.mark.skipif(Version(scipy.__version__) < Version("1.15"), reason="it approximates ties")
@pytest.mark.parametrize("n", [2, 5, 8, 20])
def test_wilcoxons_test_with_ties_is_scipys(n):
    differences = np.random.default_rng(n).choice([-2, -1, 1, 2, 3], n) / 8
    table = stats.paired_tests(pd.DataFrame({"a": differences, "b": 0.0}))
    assert table.wilcoxon_p.item() == pytest.approx(scipy.stats.wilcoxon(differences).pvalue)


def test_wins_ties_and_losses_count_the_rows_that_both_have():
    scores = pd.DataFrame({"a": [0.7, 0.605, 0.5, 0.9], "b": [0.6, 0.6, 0.8, np.nan]})
    assert jaxsel.stats.wins(scores).to_numpy().tolist() == [
        ["a", "b", 1, 1, 1],
        ["b", "a", 1, 1, 1],
    ]
    assert jaxsel.stats.wins(scores, margin=0).wins.tolist() == [2, 1]
