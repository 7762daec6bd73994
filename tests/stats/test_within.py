"""Statistics within each data set, against SciPy and NumPy. The results are simulated."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from jaxsel import stats
from jaxsel.stats.within import fewest_pairs

SHIFTS = {"ours": 0, "worse": -0.05, "equal": 0, "better": 0.05}


def simulated(n_splits, shifts=SHIFTS, subjects=("a", "b")):
    rng = np.random.default_rng(0)
    rows = [
        (subject, name, split, level + shift + rng.normal(0, 0.01))
        for subject in subjects
        for split, level in enumerate(rng.uniform(0.5, 0.9, n_splits))
        for name, shift in shifts.items()
    ]
    table = pd.DataFrame(rows, columns=["subject", "optimizer", "split", "held_out"])
    return table.assign(best_cost=1 - table.held_out)


def values(table, subject, name, column="held_out"):
    return table[column][(table.subject == subject) & (table.optimizer == name)].to_numpy()


@pytest.mark.parametrize(
    ("column", "best", "worst"), [("held_out", max, min), ("best_cost", min, max)]
)
def test_the_best_run_is_the_highest_score_or_the_lowest_cost(column, best, worst):
    table = simulated(7)
    own = values(table, "b", "worse", column)
    expected = [7, own.mean(), own.std(ddof=1), best(own), worst(own)]
    assert stats.describe(table, column).loc["b", "worse"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("column", ["held_out", "best_cost"])
@pytest.mark.parametrize("n_splits", [10, 20])
def test_signs_are_scipys_tests_with_holms_correction_in_each_data_set(n_splits, column):
    table = simulated(n_splits)
    found = stats.signs(table.sample(frac=1, random_state=0), column, "ours")
    for subject in "ab":
        own = found[found.subject == subject].set_index("second").loc[list(SHIFTS)[1:]]
        ours = values(table, subject, "ours")
        p = np.array(
            [scipy.stats.wilcoxon(ours, values(table, subject, name)).pvalue for name in own.index]
        )
        assert own.p.tolist() == pytest.approx(p)
        holm = np.maximum.accumulate(np.sort(p) * [3, 2, 1]).clip(max=1)
        assert sorted(own.p_holm) == pytest.approx(holm)
        assert (own.sign.worse, own.sign.better) == ("+", "-")
        assert (own.sign.equal == "=") == (p[1] >= 0.05)  # By chance, one in twenty differs.


@pytest.mark.parametrize(("n_others", "needed"), [(1, 6), (2, 7), (4, 8)])
def test_too_few_splits_give_no_sign_and_no_tie(n_others, needed):
    shifts = {"ours": 0} | {f"other {number}": -0.2 for number in range(n_others)}
    assert fewest_pairs(n_others) == needed
    assert set(stats.signs(simulated(needed, shifts)).sign) == {"+"}
    for n_splits in (1, needed - 1):
        assert stats.signs(simulated(n_splits, shifts)).sign.isna().all()


def test_seeds_that_share_a_split_are_one_pair():
    found = stats.signs(pd.concat([simulated(5)] * 4))
    assert set(found.n) == {5}
    assert found.sign.isna().all()


def test_the_ranks_give_the_side_and_equal_results_tie():
    ours = np.r_[np.linspace(0.51, 0.52, 19), 0]
    scores = pd.DataFrame({"ours": ours, "flat": 0.5, "same": ours}).rename_axis("split")
    table = scores.melt(var_name="optimizer", value_name="held_out", ignore_index=False)
    found = stats.signs(table.reset_index().assign(subject="a"))
    assert found.difference[0] < 0
    assert found.sign.tolist() == ["+", "="]


def test_a_data_set_that_lacks_the_control_has_no_signs():
    found = stats.signs(simulated(10).query("subject == 'a' or optimizer != 'ours'"))
    assert found.groupby("subject").sign.count().to_dict() == {"a": 3, "b": 0}


def test_bad_input_is_refused():
    table = simulated(3)
    with pytest.raises(ValueError, match="unknown method 'our'"):
        stats.signs(table, control="our")
    with pytest.raises(ValueError, match="no column kappa"):
        stats.describe(table, "kappa")
    with pytest.raises(ValueError, match="optimizer does not hold numbers"):
        stats.describe(table, "optimizer")
    with pytest.raises(stats.Undefined, match="at least 2 methods"):
        stats.signs(table.query("optimizer == 'ours'"))
