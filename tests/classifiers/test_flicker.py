"""`cca` and `trca`, on simulated lights."""

import jax
import numpy as np
import pytest
import scipy.linalg

import jaxsel
from jaxsel import InputError, Selector
from jaxsel.classifiers import CCA
from jaxsel.classifiers.flicker_scores import canonical_scores
from jaxsel.data.frequencies import frequency_in
from tests import banks

HERTZ = np.array([13, 17, 21])
NAMES = np.array(["13Hz", "17Hz", "21Hz"])


def lit(hertz, seed=0, amplitude=0.6, is_locked=False):
    """Return a bank in which O1 alone follows the lights, and their numbers."""
    y = banks.labels(48, len(hertz), seed)
    phases = y * np.pi / 2 if is_locked else np.random.default_rng(seed).uniform(0, 7, len(y))
    signals = banks.signals(None, y, seed)
    angles = 2 * np.pi * np.array(hertz)[y, None] * banks.TIMES + phases[:, None]
    signals[:, 4] += 10 * amplitude * np.sin(angles) * (np.array(hertz)[y, None] > 0)
    return jaxsel.prepare(banks.as_epochs(signals, y), banks.FLICKER_RECIPE)["subject"].bank, y


@pytest.mark.parametrize("seed", range(3))
def test_the_canonical_scores_match_scipys_angles(seed):
    rng = np.random.default_rng(seed)
    signals = rng.standard_normal((4, 3, 60))
    references = np.linalg.qr(rng.standard_normal((5, 60, 6)))[0].mT
    along = np.einsum("tsk,cwk->tscw", signals, references)
    found = jax.jit(canonical_scores)(np.float32(signals), np.float32(along), 1e-7)
    angles = [[scipy.linalg.subspace_angles(a.T, b.T) for b in references] for a in signals]
    expected = np.sqrt(np.sum(np.cos(angles) ** 4, axis=-1))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("13 Hz", 13), ("stim_8,4hz", 8.4), ("10.2", 10.2), ("12", None), ("1.5", None), ("x", None)],
)
def test_the_frequency_in_a_name(name, expected):
    assert frequency_in(name) == expected


@pytest.mark.slow
def test_a_search_keeps_the_electrode_that_follows_the_lights(tmp_path):
    (bank, y), (new, new_y) = lit(HERTZ), lit(HERTZ, 1)
    selector = Selector(classifier="trca", max_features=2).fit(bank, NAMES[y])
    assert selector.support_[4]
    assert selector.score(new, NAMES[new_y]) > 0.9
    selector.save(tmp_path / "model.npz")
    assert jaxsel.load_model(tmp_path / "model.npz").predict(new).tolist() == list(
        selector.predict(new)
    )


@pytest.mark.slow
@pytest.mark.parametrize("hertz", [(13, 17, 21), (13, 17, 0)], ids=["lights", "with rest"])
def test_frequencies_that_no_name_tells_are_found(hertz):
    selector = Selector(classifier="cca").fit(*lit(hertz))
    np.testing.assert_allclose(selector._predictor.model.lights.hertz, hertz, atol=0.15)
    assert selector.score(*lit(hertz, 1)) > 0.85


@pytest.mark.slow
def test_only_templates_tell_lights_apart_that_differ_in_phase_alone():
    hertz = 13, 13.02, 13.04
    training, new = (lit(hertz, seed, is_locked=True) for seed in (0, 1))
    frequencies = dict(enumerate(hertz))
    plain, with_templates = (
        Selector(classifier=kind(frequencies)).fit(*training).score(*new)
        for kind in (CCA, jaxsel.classifiers.TRCA)
    )
    assert plain < 0.55
    assert with_templates > 0.95


@pytest.mark.slow
def test_noise_scores_chance():
    bank, y = lit(HERTZ, amplitude=0)
    found = jaxsel.evaluate(Selector(classifier="trca", max_features=2), bank, y, seeds=2)
    assert found.held_out.mean() < 0.48


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [
        ({7: 13}, "frequencies names '7'"),
        ({0: 60}, "lack 60 Hz"),
        ({0: None, 1: None}, "only one can be rest"),
        ([13, 17, 21], "must map labels to Hz"),
    ],
)
def test_wrong_frequencies_are_refused(frequencies, message):
    with pytest.raises(InputError, match=message):
        Selector(classifier=CCA(frequencies)).fit(*lit(HERTZ))
