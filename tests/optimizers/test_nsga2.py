import itertools

import jax
import numpy as np
import pytest

from jaxsel import Selector, score_subsets
from jaxsel.optimizers.nsga2 import crowded_order, is_repeated
from jaxsel.selection.sizes import front_points, hypervolume
from tests.helpers import planted


def by_the_paper(aims):
    """Peel the fronts off one by one. Return each member's front and crowding distance."""
    left, keys = list(range(len(aims))), {}
    while left:
        front = [i for i in left if not any(j != i and (aims[j] <= aims[i]).all() for j in left)]
        distances = dict.fromkeys(front, 0.0)
        for aim in aims.T:
            line = sorted(front, key=aim.__getitem__)
            for before, i, after in zip(line, line[1:], line[2:], strict=False):
                distances[i] += (aim[after] - aim[before]) / np.ptp(aim[front])
            distances[line[0]] = distances[line[-1]] = np.inf
        keys |= {i: (-len(left), -round(distances[i], 5)) for i in front}
        left = [i for i in left if i not in front]
    return keys


@pytest.mark.parametrize("seed", range(8))
def test_the_order_is_by_front_and_then_by_crowding(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 15, 40)
    costs = np.float32(rng.random(40) + 2 / sizes)
    keys = by_the_paper(np.column_stack([costs, sizes]))
    assert [keys[i] for i in jax.jit(crowded_order)(costs, sizes).tolist()] == sorted(keys.values())


def test_copies_and_members_without_a_cost_come_last():
    order = crowded_order(np.float32([np.inf, 0.2, 0.2, 0.1, 0.3]), np.array([1, 2, 2, 5, 6]))
    assert order.tolist() == [2, 3, 1, 4, 0]


@pytest.mark.parametrize("seed", range(4))
def test_a_child_is_a_repeat_if_it_is_known_or_was_drawn_before(seed):
    rows = np.random.default_rng(seed).choice(np.float32([0.25, 0.75]), (90, 6))
    expected = [row in rows[:place].tolist() for place, row in enumerate(rows.tolist())]
    assert jax.jit(is_repeated)(rows[30:], rows[:30]).tolist() == expected[30:]


@pytest.mark.parametrize("seed", range(5))
def test_the_hypervolume_is_the_area_that_is_dominated(seed):
    rng = np.random.default_rng(seed)
    shares, scores = np.sort(rng.integers(1, 50, 9)) / 50, rng.integers(50, size=9) / 50
    scores[3] = -np.inf
    x, y = (np.indices((50, 50)).reshape(2, -1, 1) + 0.5) / 50
    area = np.any((x > shares) & (y < scores), axis=1).mean()
    assert hypervolume(shares[None], scores[None]) == pytest.approx([area])


def test_a_short_front_repeats_its_end_and_a_long_one_keeps_both_ends():
    assert front_points(np.array([[np.inf, 5, 6, 4, 4]])).tolist() == [[1, 3, 3, 3, 3]]
    (points,) = front_points(-np.arange(100.0)[None])
    assert (points[0], points[-1], len(set(points))) == (0, 99, 24)


@pytest.mark.slow
def test_one_search_finds_the_true_front():
    X, y = planted(n_features=10)
    selector = Selector("nsga2", "ridge", max_evaluations=1500).fit(X, y)
    masks = np.array(list(itertools.product([0, 1], repeat=10))[1:])
    options = {"classifier": selector.classifier_, "criterion": "squared-error"}
    scores = score_subsets(selector.scaler_.transform(X), y, masks, **options).mean(axis=1)
    best = np.array([scores[masks.sum(axis=1) == size].max() for size in range(1, 11)])
    (places,) = np.nonzero(best > np.r_[0, np.maximum.accumulate(best)[:-1]])
    assert selector.front_["size"].tolist() == (places + 1).tolist()
    np.testing.assert_allclose(selector.front_.score, best[places], atol=2e-5)
    assert selector.front_.query("chosen")["size"].tolist() == [selector.n_selected_]
    assert selector.n_evaluations_ == selector.history_.evaluations.max() == 1500
