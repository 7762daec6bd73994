"""What `make gpu-check` reads from a program, and what jaxsel does only on a GPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.gpu import hlo
from jaxsel.classifiers import linalg
from jaxsel.runtime import devices

_NESTED = """
%test (x: f32[8]) -> pred[] {
  ROOT %more = pred[] fusion(%x), kind=kLoop
}

%inner (x: f32[8]) -> f32[8] {
  %x = f32[8]{0} parameter(0)
  ROOT %y = f32[8]{0} fusion(%x), kind=kLoop
}

%outer (x: f32[8]) -> f32[8] {
  %a = f32[8]{0} while(%x), condition=%test, body=%inner, metadata={op_name="turns_of_in/while"}
  ROOT %b = f32[8]{0} while(%a), condition=%test, body=%inner, known_trip_count":{"n":"5"}
}

ENTRY %main (x: f32[8]) -> f32[8] {
  ROOT %c = f32[8]{0} while(%x), condition=%test, body=%outer, metadata={op_name="turns_of_out/while"}
}
"""  # noqa: E501


def test_launches_and_waits_are_counted_through_nested_loops():
    counts = hlo.per_turn(_NESTED, "out", {"in": 3})
    # The outer test; three turns and four tests; five turns that need no test.
    assert (counts.launches, counts.waits) == (1 + 3 + 4 + 5, 1 + 4)
    whole = hlo.per_turn(_NESTED, None, {"out": 2, "in": 6})
    assert (whole.launches, whole.waits) == (3 + 6 + 8 + 10, 3 + 8)


def test_callbacks_and_float64_are_found():
    def faults(function):
        return hlo.faults(jax.jit(function).lower(np.ones(3)).compile().as_text())

    assert faults(jnp.sin) == []
    assert faults(lambda x: jax.pure_callback(np.sin, x, x)) == ["a host callback"]
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    try:
        assert faults(jnp.sin) == ["float64"]
    finally:
        jax.config.update("jax_enable_x64", before)


def test_the_inverse_of_a_gpu_is_that_of_numpy():
    factors = np.random.default_rng(0).standard_normal((5, 20, 40), dtype=np.float32)
    matrices = factors @ factors.mT / 40 + np.eye(20, dtype=np.float32) / 10
    for invert in (linalg._by_cholesky, linalg._by_sweeps):
        np.testing.assert_allclose(jax.vmap(invert)(matrices), np.linalg.inv(matrices), atol=1e-4)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
@pytest.mark.parametrize(
    ("system", "advice"), [("Windows", "WSL 2"), ("Darwin", "on a Mac"), ("Linux", "cuda12")]
)
def test_the_advice_on_a_missing_gpu_suits_the_system(monkeypatch, system, advice):
    monkeypatch.setattr(devices.platform, "system", lambda: system)
    with pytest.raises(ValueError, match=advice), devices.computing_on("gpu"):
        pass
